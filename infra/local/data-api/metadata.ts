import type { Json } from '../http/service.ts';
import type { DescribedColumn } from './catalog.ts';

/** The service describes columns as JDBC does: `java.sql.Types`, and a width where the type has one. */
const JDBC = new Map<string, [type: number, precision?: number]>(
  Object.entries({
    bool: [-7, 1],
    int2: [5, 5],
    int4: [4, 10],
    int8: [-5, 19],
    oid: [-5, 10],
    float4: [7, 8],
    float8: [8, 17],
    numeric: [2, 0],
    bpchar: [1],
    varchar: [12],
    text: [12],
    name: [12],
    bytea: [-2],
    date: [91, 13],
    time: [92, 15],
    timestamp: [93, 29],
    timestamptz: [93, 35],
  }),
);
const [ARRAY, OTHER, UNBOUNDED] = [2003, 1111, 2 ** 31 - 1];
const SERIALS = new Map(Object.entries({ int2: 'smallserial', int4: 'serial', int8: 'bigserial' }));

function size({ type, dataTypeModifier }: DescribedColumn): { precision: number; scale: number } {
  const declared = dataTypeModifier - 4;
  if (declared >= 0 && type.name === 'numeric') return { precision: declared >> 16, scale: declared & 0xffff };
  if (declared >= 0 && /^(var|bp)char$/.test(type.name)) return { precision: declared, scale: 0 };
  return { precision: JDBC.get(type.name)?.[1] ?? UNBOUNDED, scale: 0 };
}

export function columnMetadata(column: DescribedColumn): Json {
  const { name, type, origin } = column;
  return {
    name,
    label: name,
    typeName: (origin?.generated && SERIALS.get(type.name)) || type.name,
    type: type.element ? ARRAY : (JDBC.get(type.name)?.[0] ?? OTHER),
    ...size(column),
    schemaName: '',
    tableName: origin?.table ?? '',
    nullable: origin ? Number(!origin.notNull) : 2,
    isAutoIncrement: origin?.generated ?? false,
    isSigned: /^(int\d|float\d|numeric)$/.test(type.name),
    isCaseSensitive: /^(text|varchar|bpchar|name)$/.test(type.name),
    isCurrency: false,
    arrayBaseColumnType: 0,
  };
}
