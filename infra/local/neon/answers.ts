import { parse as parseArray } from 'postgres-array';
import type { Answer, Json } from '../http/service.ts';
import { type Result, rowCountOf } from '../postgres/results.ts';
import type { ErrorFields } from '../wire/messages.ts';

export interface Format {
  rawText: boolean;
  arrayMode: boolean;
}

const ERROR_FIELDS = Object.entries({
  detail: 'D',
  hint: 'H',
  position: 'P',
  internalPosition: 'p',
  internalQuery: 'q',
  severity: 'S',
  where: 'W',
  schema: 's',
  table: 't',
  column: 'c',
  dataType: 'd',
  constraint: 'n',
  file: 'F',
  line: 'L',
  routine: 'R',
});

type Reader = (text: string) => unknown;

const number: Reader = (text) => (Number.isFinite(Number(text)) ? Number(text) : text);
const boolean: Reader = (text) => text === 't';
const arrayOf =
  (read: Reader): Reader =>
  (text) =>
    parseArray(text, read);

/** By OID, the types that become JSON of their own kind when raw text is not asked for. */
const READERS = new Map<number, Reader>([
  [16, boolean],
  [1000, arrayOf(boolean)],
  ...[21, 23, 700, 701].map((oid): [number, Reader] => [oid, number]),
  ...[1005, 1007, 1021, 1022].map((oid): [number, Reader] => [oid, arrayOf(number)]),
  ...[114, 3802].map((oid): [number, Reader] => [oid, (text) => JSON.parse(text)]),
  ...[1009, 1015, 1016, 1231, 2951].map((oid): [number, Reader] => [oid, arrayOf(String)]),
]);

export function errorAnswer(status: number, fields: ErrorFields): Answer {
  const details = Object.fromEntries(ERROR_FIELDS.map(([name, code]) => [name, fields[code] ?? null]));
  return { status, body: JSON.stringify({ message: fields.M ?? '', code: fields.C ?? '', ...details }) };
}

/** Neon's proxy checks the password itself, so the refusal has the proxy's words and none of PostgreSQL's fields. */
export const passwordRefusal = ({ C: code, M: message }: ErrorFields): string | undefined =>
  code === '28P01' ? message?.replaceAll('"', "'") : undefined;

export function resultJson(result: Result, { rawText, arrayMode }: Format): Json {
  const columns = result.columns ?? [];
  const read = (text: string | null, at: number): unknown =>
    text === null ? null : (READERS.get(columns[at]?.dataTypeID ?? 0) ?? String)(text);
  const rows = rawText ? result.rows : result.rows.map((row) => row.map(read));
  return {
    fields: columns.map((column) => ({ ...column, format: 'text' })),
    rows: arrayMode ? rows : rows.map((row) => Object.fromEntries(columns.map(({ name }, at) => [name, row[at]]))),
    command: result.tag.split(' ')[0],
    rowCount: rowCountOf(result),
    rowAsArray: arrayMode,
  };
}
