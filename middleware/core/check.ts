import { ConfigurationError } from './errors.ts';

/** The allowed values, or a test with what it asks for in words. */
export type Check = { oneOf: readonly string[] } | { test(value: unknown): boolean; wanted: string };

/** The longest delay that a timer takes. */
export const MAX_MS = 2 ** 31 - 1;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export const isFunction = (value: unknown): boolean => typeof value === 'function';

/** The kind of a built-in, such as `Date`. Unlike `instanceof`, it holds across realms. */
export const tagOf = (value: unknown): string => Object.prototype.toString.call(value).slice(8, -1);

export const isClass = (value: unknown): boolean => /^class\b/.test(Function.prototype.toString.call(value));

export const aBoolean: Check = { test: (value) => typeof value === 'boolean', wanted: 'true or false' };
export const aFunction: Check = { test: isFunction, wanted: 'a function' };
export const aString: Check = { test: (value) => typeof value === 'string', wanted: 'a string' };
export const anObject: Check = { test: isRecord, wanted: 'an object' };

export function aNumber(least: number): Check {
  return {
    test: (value) => typeof value === 'number' && value >= least && value <= MAX_MS,
    wanted: `a number from ${least} to ${MAX_MS}`,
  };
}

export function aWholeNumber(least: number): Check {
  return {
    test: (value) => Number.isSafeInteger(value) && (value as number) >= least,
    wanted: `a whole number of at least ${least}`,
  };
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, at) => at);
  for (const letter of from) {
    const above = row;
    row = [(above[0] as number) + 1];
    for (let at = 0; at < to.length; at++) {
      const replaced = (above[at] as number) + (letter === to[at] ? 0 : 1);
      row.push(Math.min(replaced, (above[at + 1] as number) + 1, (row[at] as number) + 1));
    }
  }
  return row[to.length] as number;
}

/** A sentence that offers the nearest of the right names. */
export function suggest(wrong: string, names: readonly string[]): string {
  const typed = wrong.slice(0, 100).trim().toLowerCase();
  const cost = (name: string): number =>
    name.includes(typed) || typed.includes(name) ? 1 : editDistance(typed, name.toLowerCase());
  const [nearest] = [...names].sort((a, b) => cost(a) - cost(b));
  return nearest === undefined ? '' : ` Did you mean '${nearest}'?`;
}

/** Refuses unknown keys and wrong values, quoting no value since it may be a secret. Gives what is defined. */
export function checkOptions<Options extends object>(
  where: string,
  options: Options | undefined,
  checks: Readonly<Record<string, Check>>,
): Options {
  if (options !== undefined && !isRecord(options)) throw new ConfigurationError(`${where} takes an object of options.`);
  const defined: Record<string, unknown> = {};
  for (const key in options) {
    const value: unknown = options[key];
    if (!Object.hasOwn(checks, key)) {
      throw new ConfigurationError(`${where} has no option '${key}'.${suggest(key, Object.keys(checks))}`);
    }
    if (value === undefined) continue;
    const check = checks[key] as Check;
    if ('oneOf' in check ? !check.oneOf.includes(value as string) : !check.test(value)) {
      const wanted =
        'oneOf' in check
          ? `one of '${check.oneOf.join("', '")}'.${typeof value === 'string' ? suggest(value, check.oneOf) : ''}`
          : `${check.wanted}.`;
      throw new ConfigurationError(`${where}: ${key} must be ${wanted}`);
    }
    defined[key] = value;
  }
  return defined as Options;
}

export function checkFunction(where: string, value: unknown): void {
  if (!isFunction(value)) throw new ConfigurationError(`${where} needs a function to run.`);
}
