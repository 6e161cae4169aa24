import { MAX_MS } from './check.ts';

export interface Deadline {
  /** When work is given up, in epoch milliseconds. */
  at: number;
  /** How much longer a commit that is under way, or the rollback, is awaited. */
  graceMs: number;
}

export const msUntil = (time: number): number => Math.min(MAX_MS, Math.max(0, time - Date.now()));

export const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/** What the promise gives, or undefined after `ms`. No timer is left behind. */
export function within<Value>(promise: Promise<Value>, ms: number): Promise<Value | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, ms, undefined);
    promise.then(resolve, reject).then(() => clearTimeout(timer));
  });
}

/** A random delay, whose ceiling doubles with each attempt up to `capMs`. */
export function backoff(attempt: number, firstMs: number, capMs: number): number {
  const ceiling = Math.min(capMs, firstMs * 2 ** (attempt - 1));
  return Math.ceil(ceiling * (0.25 + 0.75 * Math.random()));
}

export interface Resolvers<Value> {
  promise: Promise<Value>;
  resolve(value: Value): void;
  reject(error: unknown): void;
}

export function resolvers<Value = void>(): Resolvers<Value> {
  const made = {} as Resolvers<Value>;
  made.promise = new Promise((resolve, reject) => {
    made.resolve = resolve;
    made.reject = reject;
  });
  return made;
}

export function noop(): void {}

/** Marks a promise as handled, so that a forgotten `await` does not end the process. */
export function handled<Value>(promise: Promise<Value>): Promise<Value> {
  promise.catch(noop);
  return promise;
}
