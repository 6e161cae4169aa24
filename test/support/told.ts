// What a caller is told, and what a second connection finds afterwards.
import { inspect } from 'node:util';
import { expect, vi } from 'vitest';
import type { Backend, Seen } from './backends.ts';

/** What a promise rejects with. It fails the test if the promise resolves. */
// biome-ignore lint/suspicious/noExplicitAny: tests read whatever the error has
export function failureOf(promise: PromiseLike<unknown>): Promise<any> {
  return Promise.resolve(promise).then(
    (value) => expect.unreachable(`It succeeded with ${inspect(value)}`),
    (error) => error,
  );
}

/** All that a logger could print of a value. */
export const printed = (value: unknown) =>
  inspect(value, { depth: 12, showHidden: true, maxStringLength: null, maxArrayLength: null });

export const eventually = <Value>(check: () => Value | Promise<Value>) =>
  vi.waitFor(check, { timeout: 15_000, interval: 10 });

/** Exactly these rows are committed, and no transaction is left that could add to them. */
export async function expectSettled(backend: Backend, ids: number[]) {
  await eventually(async () => expect(await backend.openTransactions()).toBe(0));
  expect(await backend.ids()).toEqual(ids);
}

export const inserts = ({ sql }: Seen) => sql.includes('insert into items');

export function gate() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

export const raise = (sqlState: string) => `do $$ begin raise exception 'raised' using errcode = '${sqlState}'; end $$`;
