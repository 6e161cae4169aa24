import { is, Param, Placeholder, type QueryTypingsValue, type QueryWithTypings, type SQL } from 'drizzle-orm';
import type { MigrationConfig, MigrationMeta } from 'drizzle-orm/migrator';
import { PgDialect, type PgDialectConfig, type PgSession } from 'drizzle-orm/pg-core';
import { rewrite } from '../../dialects/postgres/scanner.ts';
import { MIGRATION_ISOLATION, migrationLock, type OrmDatabase } from '../database.ts';
import { hint } from '../hints.ts';
import { asPgWrites } from '../pg-values.ts';
import { placeholderTypes, typeOf } from './column-types.ts';
import { AS_DRIZZLE_DOES } from './session.ts';
import { splitStatements } from './split-statements.ts';

/** The letters of "drizzle", as a number. */
const LOCK = migrationLock(0x6472697a7a6c65n);

/** Drizzle's dialect, with a hint behind each value that belongs to a column, and a lock around migrations. */
export class HintingDialect extends PgDialect {
  readonly #db: OrmDatabase;

  constructor(db: OrmDatabase, config: PgDialectConfig) {
    super(config);
    this.#db = db;
  }

  /** Drizzle's own typings leave out enums, arrays and more. It passes on whatever this gives, and calls it unbound. */
  override prepareTyping(encoder: unknown): QueryTypingsValue {
    return (typeOf(encoder) ?? 'none') as QueryTypingsValue;
  }

  override sqlToQuery(statement: SQL, invokeSource?: 'indexes'): QueryWithTypings {
    const { sql, params, typings } = super.sqlToQuery(statement, invokeSource);
    if (params.length === 0) return { sql, params };
    let compared: Map<Placeholder, string | undefined> | undefined;
    const typeAt = (at: number): string | undefined => {
      const param = params[at];
      if (is(param, Param)) return typeOf(param.encoder);
      if (!is(param, Placeholder)) return typings?.[at] === 'none' ? undefined : typings?.[at];
      compared ??= placeholderTypes(statement);
      return compared.get(param);
    };
    return {
      sql: rewrite(sql, (kind, token) =>
        kind === 'placeholder' ? token + hint([typeAt(Number(token.slice(1)) - 1)]) : undefined,
      ),
      params: params.map((param) => asPgWrites(param)),
    };
  }

  /** Drizzle reads what has been applied before its transaction begins, and takes no lock. */
  override migrate(migrations: MigrationMeta[], session: PgSession, config: string | MigrationConfig): Promise<void> {
    const split = migrations.map((migration) => ({ ...migration, sql: migration.sql.flatMap(splitStatements) }));
    return this.#db.transaction(
      async (tx): Promise<void> => {
        await tx.query(LOCK);
        await super.migrate(split, session, config);
      },
      { ...AS_DRIZZLE_DOES, isolation: MIGRATION_ISOLATION },
    );
  }
}
