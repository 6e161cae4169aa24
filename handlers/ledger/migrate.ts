import { type Database, sql } from 'serverless-tx';
import { migrations } from './migrations.ts';

/** Applies the steps that have not run yet, all or none, and gives their names. Runs that overlap take turns. */
export function migrate(db: Database): Promise<string[]> {
  return db.transaction(async (): Promise<string[]> => {
    // The lock is the transaction's: neither the Data API nor a pooler keeps a session.
    await db.query("select 1 as locked from pg_advisory_xact_lock(hashtext('ledger.migrations'))");
    await db.query('create schema if not exists ledger');
    await db.query('create table if not exists ledger.migrations (name text primary key)');
    const { rows: applied } = await db.query<{ name: string }>('select name from ledger.migrations');

    const pending = Object.entries(migrations).filter(([name]) => !applied.some((row) => row.name === name));
    for (const [name, statements] of pending) {
      for (const statement of statements) await db.query(statement);
      db.defer(sql`insert into ledger.migrations (name) values (${name})`);
    }
    return pending.map(([name]) => name);
  });
}
