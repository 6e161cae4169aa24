const pad = (number: number, length = 2): string => String(number).padStart(length, '0');

/** pg reads a `timestamp` and a `date` in the process's time zone, so they must be written in it too. */
const isZoned = (value: unknown): value is Date =>
  value instanceof Date && value.constructor === Date && Boolean(value.getTimezoneOffset());

function localText(date: Date): string {
  const year = date.getFullYear();
  const east = -Math.trunc(date.getTimezoneOffset());
  const day = `${pad(year > 0 ? year : 1 - year, 4)}-${pad(date.getMonth() + 1)}-${pad(date.getDate())}`;
  const time = `${pad(date.getHours())}:${pad(date.getMinutes())}:${pad(date.getSeconds())}`;
  const zone = `${east < 0 ? '-' : '+'}${pad(Math.trunc(Math.abs(east) / 60))}:${pad(Math.abs(east) % 60)}`;
  return `${day}T${time}.${pad(date.getMilliseconds(), 3)}${zone}${year > 0 ? '' : ' BC'}`;
}

/** Past this the database refuses an array, and a cycle must end. */
const MAX_DIMENSIONS = 6;

/** Converts the values that pg writes otherwise than `db.query` does. */
export function asPgWrites(value: unknown, depth = 0): unknown {
  if (typeof value !== 'object' || value === null || depth > MAX_DIMENSIONS) return value;
  if (isZoned(value)) return localText(value);
  if (Array.isArray(value)) return value.map((element) => asPgWrites(element, depth + 1));
  const { toPostgres } = value as { toPostgres?: unknown };
  return typeof toPostgres === 'function' ? asPgWrites(toPostgres.call(value, asPgWrites), depth + 1) : value;
}
