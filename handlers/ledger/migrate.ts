import { Kysely, type Migration, Migrator, sql } from 'kysely';
import type { Database } from 'serverless-tx';
import { kyselyDialect } from 'serverless-tx/kysely';
import { migrations } from './migrations.ts';

const asMigration = (statements: readonly string[]): Migration => ({
  async up(kysely: Kysely<unknown>): Promise<void> {
    for (const statement of statements) await sql.raw(statement).execute(kysely);
  },
});

const provider = {
  getMigrations: async (): Promise<Record<string, Migration>> =>
    Object.fromEntries(Object.entries(migrations).map(([name, statements]) => [name, asMigration(statements)])),
};

// #region migrate
/** Applies the steps that have not run yet, all or none, and gives their names. Runs that overlap take turns. */
export function migrate(db: Database): Promise<string[]> {
  const kysely = new Kysely<unknown>({ dialect: kyselyDialect(db) });
  const migrator = new Migrator({ db: kysely, provider, migrationTableSchema: 'ledger' });
  return db.transaction(async (): Promise<string[]> => {
    const { error, results = [] } = await migrator.migrateToLatest();
    if (error) throw error; // Kysely returns a failure, and does not throw it.
    return results.map(({ migrationName }) => migrationName);
  });
}
// #endregion
