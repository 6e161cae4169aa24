import { Column, is, isSQLWrapper, Placeholder, SQL, StringChunk, Subquery } from 'drizzle-orm';
import { PgArray, PgEnumColumn, PgEnumObjectColumn } from 'drizzle-orm/pg-core';
import { quoted, unconstrained } from '../hints.ts';

const COMPARISON = /^\s*(=|<>|!=|[<>]=?|(not )?between|@>|<@|&&)\s*$/;

function sqlTypeOf(column: Column): string {
  if (is(column, PgArray)) return `${sqlTypeOf(column.baseColumn)}[]`;
  if (!is(column, PgEnumColumn) && !is(column, PgEnumObjectColumn)) return unconstrained(column.getSQLType());
  const { schema, enumName } = column.enum;
  return (schema ? `${quoted(schema)}.` : '') + quoted(enumName);
}

/** The type to hint for a value of this column. Text needs none. */
export function typeOf(encoder: unknown): string | undefined {
  const type = is(encoder, Column) ? sqlTypeOf(encoder) : undefined;
  return type === 'text' || type === 'varchar' ? undefined : type;
}

const textOf = (chunk: unknown): string => (is(chunk, StringChunk) ? chunk.value.join('') : '');

/** Drizzle ties a value to the column that it is compared with, but not a placeholder. This finds those columns. */
export function placeholderTypes(root: SQL): Map<Placeholder, string | undefined> {
  const types = new Map<Placeholder, string | undefined>();
  const visit = (chunk: unknown, at: number, chunks: readonly unknown[]): void => {
    if (is(chunk, Placeholder)) {
      const isUpperBound = textOf(chunks[at - 1]) === ' and ' && textOf(chunks[at - 3]).endsWith('between ');
      const operator = at - (isUpperBound ? 3 : 1);
      const type = COMPARISON.test(textOf(chunks[operator])) ? typeOf(chunks[operator - 1]) : undefined;
      // One that stands for values of two types gets neither.
      types.set(chunk, types.has(chunk) && types.get(chunk) !== type ? undefined : type);
    } else if (Array.isArray(chunk)) chunk.forEach(visit);
    else if (is(chunk, SQL)) chunk.queryChunks.forEach(visit);
    else if (is(chunk, Subquery)) visit(chunk._.sql, 0, []);
    // Columns, tables and values give an SQL that holds themselves. Only a query has `toSQL`.
    else if (isSQLWrapper(chunk) && 'toSQL' in chunk) visit(chunk.getSQL(), 0, []);
  };
  visit(root, 0, []);
  return types;
}
