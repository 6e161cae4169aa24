import { isJson, type Json } from '../http/service.ts';
import { type Result, rowCountOf } from '../postgres/results.ts';
import type { DescribedColumn } from './catalog.ts';
import { columnMetadata } from './metadata.ts';
import { refuseUnsupportedType, toValue, unsupported, type Value } from './values.ts';

function field(value: Value | undefined): string {
  if (!value) return '{"isNull":true}';
  const [member, json] = value;
  return member.endsWith('s') ? `{"arrayValue":{"${member}":${json}}}` : `{"${member}":${json}}`;
}

export const writeAnswer = (result: Result): string =>
  JSON.stringify({ generatedFields: [], numberOfRecordsUpdated: rowCountOf(result) ?? 0 });

/** The answer to a statement that returns rows. Its count is 0 even for a write with RETURNING. */
export function recordsAnswer(result: Result, columns: DescribedColumn[], request: Json, maxBytes: number): string {
  const options = isJson(request.resultSetOptions) ? request.resultSetOptions : {};
  if (result.rows.length > 0) for (const { type } of columns) refuseUnsupportedType(type);
  const rows = result.rows.map((row) =>
    columns.map(({ type }, at) => {
      const text = row[at];
      return typeof text === 'string' ? toValue(text, type, options) : undefined;
    }),
  );
  const asJson = request.formatRecordsAs === 'JSON';
  const named = (value: Value | undefined, at: number): string =>
    `${JSON.stringify(columns[at]?.name)}:${value?.[1] ?? 'null'}`;
  const records = `[${rows.map((row) => (asJson ? `{${row.map(named)}}` : `[${row.map(field)}]`))}]`;
  if (result.truncated || Buffer.byteLength(records) > maxBytes) {
    throw unsupported('The result exceeds the size limit 1 MB.');
  }
  if (asJson) return JSON.stringify({ formattedRecords: records, numberOfRecordsUpdated: 0 });
  const metadata = request.includeResultMetadata
    ? `"columnMetadata":${JSON.stringify(columns.map(columnMetadata))},`
    : '';
  return `{${metadata}"records":${records},"numberOfRecordsUpdated":0}`;
}
