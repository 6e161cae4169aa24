import {
  aBoolean,
  aFunction,
  aNumber,
  anObject,
  aWholeNumber,
  type Check,
  checkOptions,
  isFunction,
  isRecord,
  tagOf,
} from './check.ts';
import { ISOLATIONS, type Isolation } from './dialect.ts';
import { ConfigurationError } from './errors.ts';

const PROPAGATIONS = ['required', 'requiresNew', 'nested', 'supports', 'notSupported', 'mandatory', 'never'] as const;
export type Propagation = (typeof PROPAGATIONS)[number];

/** A class (subclasses match), the error's `name` or `code`, or a synchronous predicate. */
export type Rule = (abstract new (...args: never[]) => Error) | string | ((error: Error) => boolean);

/** `undefined` and `null` pass the type so that a missing claim compiles, and are refused when the call is made. */
export type Settings = Readonly<Record<string, string | number | bigint | boolean | null | undefined>>;

export interface TransactionOptions<Result = unknown> {
  /** Only these errors roll back, and any other commits. By default every error but a `CheckedError` rolls back. */
  rollbackOn?: Rule | readonly Rule[] | undefined;
  /** Adds to `rollbackOn`, or to its default. */
  rollbackFor?: Rule | readonly Rule[] | undefined;
  /** These errors commit, and are still thrown. Wins over both lists. */
  ignore?: Rule | readonly Rule[] | undefined;
  /** Rolls back when true of the returned value, which is still returned. In hosts: a status of 400 or more. */
  rollbackWhen?: ((result: Result) => boolean | Promise<boolean>) | undefined;
  /** Always rolls back, and still returns the value. */
  rollbackOnly?: boolean | undefined;
  /** What to do when a transaction is, or is not, running already. `'required'` by default. */
  propagation?: Propagation | undefined;
  isolation?: Isolation | undefined;
  readOnly?: boolean | undefined;
  deferrable?: boolean | undefined;
  /** Transaction-local settings, sent as bound values. */
  settings?: Settings | undefined;
  /** The limit for the transaction with all its attempts. The server enforces it too. */
  timeoutMs?: number | undefined;
  /** Runs the body again after a serialization failure or a deadlock. `true` is 10 attempts in all. */
  retry?: boolean | { attempts: number } | undefined;
  /** The longest wait for a connection, a turn or a duplicate. 5000 by default. */
  waitMs?: number | undefined;
  /** `'lazy'` (the default) begins with the first statement, `'eager'` before the body. */
  begin?: 'lazy' | 'eager' | undefined;
}

export type SettingTexts = Readonly<Record<string, string>>;

/** Options that have been checked. */
export interface Asked extends TransactionOptions {
  settings?: SettingTexts | undefined;
}

/** A call's options over its database's defaults. */
export interface Plan extends Asked {
  propagation: Propagation;
  settings: SettingTexts;
  waitMs: number;
  /** Without the defaults. A call that joins a transaction demands only what it named itself. */
  asked: Asked;
}

const rules: Check = {
  test: (value) => [value].flat().every((rule) => isFunction(rule) || (typeof rule === 'string' && rule !== '')),
  wanted: 'an error class, a name or code, a predicate, or a list of those',
};

export const TRANSACTION_CHECKS: Readonly<Record<keyof TransactionOptions, Check>> = {
  rollbackOn: rules,
  rollbackFor: rules,
  ignore: rules,
  rollbackWhen: aFunction,
  rollbackOnly: aBoolean,
  propagation: { oneOf: PROPAGATIONS },
  isolation: { oneOf: ISOLATIONS },
  readOnly: aBoolean,
  deferrable: aBoolean,
  settings: anObject,
  timeoutMs: aNumber(1),
  retry: {
    test: (value) => typeof value === 'boolean' || isRecord(value),
    wanted: 'true, false or { attempts }',
  },
  waitMs: aNumber(1),
  begin: { oneOf: ['lazy', 'eager'] },
};

export function checkSettings(settings: unknown): SettingTexts {
  // A promise or a Map has no entries, and would pass as "no settings".
  if (tagOf(settings) !== 'Object') {
    throw new ConfigurationError("settings must be a plain object, such as { 'app.tenant': id }.");
  }
  const texts: Record<string, string> = {};
  for (const [name, value] of Object.entries(settings as object)) {
    if (!/^[a-z_][\w$]*(\.[a-z_][\w$]*)*$/i.test(name)) {
      throw new ConfigurationError(
        `'${name}' cannot name a setting. Use letters, digits and dots, as in 'app.tenant'.`,
      );
    }
    if (!/^(string|number|bigint|boolean)$/.test(typeof value) || value === '' || Number.isNaN(value)) {
      throw new ConfigurationError(`The setting '${name}' needs a string that is not empty, a number or a boolean.`);
    }
    texts[name.toLowerCase()] = String(value);
  }
  return texts;
}

export function checkTransactionOptions(where: string, options: TransactionOptions<never> | undefined): Asked {
  const asked = checkOptions(where, options, TRANSACTION_CHECKS) as Asked;
  if (asked.settings) asked.settings = checkSettings(asked.settings);
  if (isRecord(asked.retry)) checkOptions(`${where}: retry`, asked.retry, { attempts: aWholeNumber(1) });
  return asked;
}

export function makePlan(defaults: Asked, asked: Asked): Plan {
  const settings = { ...defaults.settings, ...asked.settings };
  return { propagation: 'required', waitMs: 5000, ...defaults, ...asked, settings, asked };
}

export function attemptsOf({ retry }: Asked): number {
  return retry ? ((retry as { attempts?: number }).attempts ?? 10) : 1;
}
