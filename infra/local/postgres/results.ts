export interface Column {
  name: string;
  tableID: number;
  columnID: number;
  dataTypeID: number;
  dataTypeSize: number;
  dataTypeModifier: number;
}

export type Row = (string | null)[];

export interface Result {
  /** Absent when the statement returns no rows by its nature. */
  columns?: Column[];
  rows: Row[];
  /** Such as `INSERT 0 2`. */
  tag: string;
  /** The rows passed the size limit, and are incomplete. */
  truncated?: boolean;
}

export function readColumns(body: Buffer): Column[] {
  let at = 2;
  return Array.from({ length: body.readUInt16BE(0) }, () => {
    const end = body.indexOf(0, at);
    const name = body.toString('utf8', at, end);
    at = end + 19;
    return {
      name,
      tableID: body.readUInt32BE(end + 1),
      columnID: body.readInt16BE(end + 5),
      dataTypeID: body.readUInt32BE(end + 7),
      dataTypeSize: body.readInt16BE(end + 11),
      dataTypeModifier: body.readInt32BE(end + 13),
    };
  });
}

export function readRow(body: Buffer): Row {
  const row: Row = [];
  for (let at = 2; at < body.length; ) {
    const length = body.readInt32BE(at);
    at += 4;
    row.push(length < 0 ? null : body.toString('utf8', at, at + length));
    at += Math.max(0, length);
  }
  return row;
}

export function rowCountOf({ tag }: Result): number | null {
  const count = / (\d+)$/.exec(tag);
  return count ? Number(count[1]) : null;
}
