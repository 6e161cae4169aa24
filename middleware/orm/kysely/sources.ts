import {
  AliasNode,
  DeleteQueryNode,
  IdentifierNode,
  InsertQueryNode,
  ListNode,
  MergeQueryNode,
  type OperationNode,
  QueryNode,
  SelectQueryNode,
  TableNode,
  UpdateQueryNode,
} from 'kysely';

/** A table's name, behind that of its schema if it has one. */
export type TablePath = readonly string[];

interface Source {
  /** What the query calls it. */
  name: string | undefined;
  /** Undefined for a subquery, a CTE or raw SQL, whose columns no catalog lists. */
  table: TablePath | undefined;
}

function writtenBy(query: OperationNode): readonly OperationNode[] {
  if (InsertQueryNode.is(query) || MergeQueryNode.is(query)) return query.into ? [query.into] : [];
  if (!UpdateQueryNode.is(query) || !query.table) return [];
  return ListNode.is(query.table) ? query.table.items : [query.table];
}

function readBy(query: OperationNode): readonly OperationNode[] {
  if (MergeQueryNode.is(query)) return query.using ? [query.using.table] : [];
  if (!SelectQueryNode.is(query) && !UpdateQueryNode.is(query) && !DeleteQueryNode.is(query)) return [];
  const using = DeleteQueryNode.is(query) ? (query.using?.tables ?? []) : [];
  return [...(query.from?.froms ?? []), ...using, ...(query.joins ?? []).map(({ table }) => table)];
}

export function pathOf({ table: { schema, identifier } }: TableNode): TablePath {
  return schema ? [schema.name, identifier.name] : [identifier.name];
}

function sourceOf(node: OperationNode, queries: readonly QueryNode[]): Source {
  const [inner, alias] = AliasNode.is(node) ? [node.node, node.alias] : [node];
  const aliasName = alias && IdentifierNode.is(alias) ? alias.name : undefined;
  // A raw alias may rename the columns too.
  if (!TableNode.is(inner) || (alias && !aliasName)) return { name: aliasName, table: undefined };
  const path = pathOf(inner);
  const isCte =
    path.length === 1 &&
    queries.some((query) => query.with?.expressions.some(({ name }) => pathOf(name.table)[0] === path[0]));
  return { name: aliasName ?? path.at(-1), table: isCte ? undefined : path };
}

/** The queries around a node, from the innermost. */
export const queriesAround = (ancestors: readonly OperationNode[]): QueryNode[] =>
  ancestors.filter(QueryNode.is).reverse();

/** The table that the innermost write goes to. */
export function writtenTable(queries: readonly QueryNode[]): TablePath[] {
  const [written] = queries.flatMap(writtenBy);
  const table = written && sourceOf(written, []).table;
  return table ? [table] : [];
}

/** The tables in which PostgreSQL looks for a column, in its order, as far as that can be known. */
export function tablesFor(qualifier: TablePath | undefined, queries: readonly QueryNode[]): TablePath[] {
  if (qualifier?.length === 2) return [qualifier];
  const tables: TablePath[] = [];
  for (const query of queries) {
    const sources = [
      ...writtenBy(query).map((node) => sourceOf(node, [])),
      ...readBy(query).map((node) => sourceOf(node, queries)),
    ];
    const meant = qualifier ? sources.filter(({ name }) => name === qualifier[0] || !name) : sources;
    for (const { table } of meant) if (table) tables.push(table);
    if (qualifier ? meant.length > 0 : meant.some(({ table }) => !table)) return tables;
  }
  return qualifier?.[0] === 'excluded' ? writtenTable(queries) : tables;
}
