import { invalid, isJson, type Json } from '../http/service.ts';
import type { Parameter } from '../postgres/session.ts';

const OID = { untyped: 0, bool: 16, bytea: 17, int8: 20, text: 25, float8: 701 };
const DATE = String.raw`\d{4}-\d\d-\d\d`;
const TIME = String.raw`\d\d:\d\d:\d\d(\.\d{1,9})?`;

const HINTS = new Map<unknown, { type: number; form?: RegExp }>([
  ['DATE', { type: 1082, form: new RegExp(`^${DATE}$`) }],
  ['TIME', { type: 1083, form: new RegExp(`^${TIME}$`) }],
  ['TIMESTAMP', { type: 1114, form: new RegExp(`^${DATE} ${TIME}$`) }],
  ['DECIMAL', { type: 1700, form: /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i }],
  ['UUID', { type: 2950 }],
  ['JSON', { type: 3802 }],
]);

/** `JSON.parse` would round a long past 2^53, which SDKs in other languages can send. */
export const parseKeepingLongs = (body: string): unknown =>
  JSON.parse(body.replace(/("longValue"\s*:\s*)(-?\d{16,})(?=\s*[,}])/g, '$1"$2"'));

function hinted(name: string, text: string, typeHint: unknown): Parameter {
  const hint = HINTS.get(typeHint);
  if (!hint) throw invalid(`The typeHint of parameter ${name} must be one of ${[...HINTS.keys()].join(', ')}`);
  if (hint.form?.test(text) === false) throw invalid(`Cannot parse parameter ${name} as ${typeHint}`);
  return { type: hint.type, text };
}

function bind(name: string, { value, typeHint }: Json): Parameter {
  const { isNull, stringValue, longValue, doubleValue, booleanValue, blobValue, arrayValue } = isJson(value)
    ? value
    : ({} as Json);
  if (arrayValue !== undefined) throw invalid('Array parameters are not supported.');
  if (isNull === true) return { type: OID.untyped, text: null };
  if (typeof stringValue === 'string') {
    return typeHint ? hinted(name, stringValue, typeHint) : { type: OID.text, text: stringValue };
  }
  if (/^-?\d+$/.test(String(longValue))) return { type: OID.int8, text: String(longValue) };
  if (typeof booleanValue === 'boolean') return { type: OID.bool, text: String(booleanValue) };
  if (typeof doubleValue === 'number' || /^(NaN|-?Infinity)$/.test(String(doubleValue))) {
    return { type: OID.float8, text: Object.is(doubleValue, -0) ? '-0' : String(doubleValue) };
  }
  if (typeof blobValue === 'string') {
    return { type: OID.bytea, text: `\\x${Buffer.from(blobValue, 'base64').toString('hex')}` };
  }
  throw invalid(`Parameter ${name} has no valid value`);
}

/** The values for `names`, in their order, each with the type that the service would give it. */
export function bindParameters(names: string[], given: unknown): Parameter[] {
  const list = given ?? [];
  if (!Array.isArray(list) || !list.every(isJson)) throw invalid('Parameters must be a list of names and values');
  const byName = new Map(list.map((parameter) => [parameter.name, bind(String(parameter.name), parameter)]));
  return names.map((name) => {
    const parameter = byName.get(name);
    if (!parameter) throw invalid(`Cannot find parameter: ${name}`);
    return parameter;
  });
}
