import {
  AliasNode,
  CastNode,
  CompiledQuery,
  type DatabaseMetadataOptions,
  DataTypeNode,
  IdentifierNode,
  type Kysely,
  type KyselyPlugin,
  PostgresAdapter,
  PostgresIntrospector,
  type SchemaMetadata,
  SelectionNode,
  SelectQueryNode,
  type TableMetadata,
} from 'kysely';
import { migrationLock } from '../database.ts';

/** Kysely's own id, so that a run on its pg driver and a run on ours take turns too. */
export const LOCK = migrationLock(3853314791062309107n);

// A connection knows these by their identity. Their text is what Kysely's log shows.
export const LOCK_IF_IN_TRANSACTION: CompiledQuery = CompiledQuery.raw(LOCK);
export const START_MIGRATING: CompiledQuery = CompiledQuery.raw(LOCK);
export const STOP_MIGRATING: CompiledQuery = CompiledQuery.raw('-- the lock ends with its transaction');

export class TransactionLockAdapter extends PostgresAdapter {
  override async acquireMigrationLock(kysely: Kysely<unknown>): Promise<void> {
    await kysely.executeQuery(START_MIGRATING);
  }

  override async releaseMigrationLock(kysely: Kysely<unknown>): Promise<void> {
    await kysely.executeQuery(STOP_MIGRATING);
  }
}

function tableTypeAsText(node: SelectionNode): SelectionNode {
  const { selection } = node;
  if (!AliasNode.is(selection) || !IdentifierNode.is(selection.alias) || selection.alias.name !== 'table_type') {
    return node;
  }
  const asText = CastNode.create(selection.node, DataTypeNode.create('text'));
  return SelectionNode.create(AliasNode.create(asText, selection.alias));
}

/** The introspector selects one `"char"` column, which the Data API refuses to return. */
const withoutChar: KyselyPlugin = {
  transformQuery: ({ node }) =>
    SelectQueryNode.is(node) ? { ...node, selections: node.selections?.map(tableTypeAsText) } : node,
  transformResult: async ({ result }) => result,
};

/**
 * The migrator looks for its schema and tables, and makes them, before it asks for the lock. It survives losing that
 * race by catching the error, which inside a transaction is too late. So there the lock is taken at the first look.
 */
export class LockingIntrospector extends PostgresIntrospector {
  readonly #kysely: Kysely<unknown>;

  constructor(kysely: Kysely<unknown>) {
    super(kysely.withPlugin(withoutChar));
    this.#kysely = kysely;
  }

  override async getSchemas(): Promise<SchemaMetadata[]> {
    await this.#kysely.executeQuery(LOCK_IF_IN_TRANSACTION);
    return super.getSchemas();
  }

  override async getTables(options?: DatabaseMetadataOptions): Promise<TableMetadata[]> {
    if (options?.withInternalKyselyTables) await this.#kysely.executeQuery(LOCK_IF_IN_TRANSACTION);
    return super.getTables(options);
  }
}
