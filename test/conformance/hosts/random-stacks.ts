// Random middleware around and inside ours. The hooks record what they did, and that record says what must be committed.
import fc from 'fast-check';
import { CheckedError } from 'serverless-tx';
import { expect } from 'vitest';
import { deadlineIn, type Hooks, type HostAdapter } from './adapters.ts';
import { tick, told, type Work } from './work.ts';

const ENDINGS = ['throw', 'checked', 'success', 'failure'] as const;
const hook = (...more: string[]) =>
  fc.option(
    fc.record({
      async: fc.boolean(),
      does: fc.oneof(
        { weight: 3, arbitrary: fc.constant('pass') },
        { weight: 1, arbitrary: fc.constantFrom(...ENDINGS, ...more) },
      ),
    }),
    { nil: undefined },
  );
const middlewares = fc.array(fc.record({ before: hook(), after: hook(), onError: hook('respond', 'replace') }), {
  maxLength: 3,
});

export const stacks = fc.record({
  outer: middlewares,
  inner: middlewares,
  handler: fc.constantFrom('success', ...ENDINGS),
  refused: fc.constantFrom(false, false, true),
  timesOut: fc.constantFrom(false, false, false, false, false, true),
});

type Stack = typeof stacks extends fc.Arbitrary<infer Value> ? Value : never;

/** Runs one stack, asserts the guarantees, and gives the kind of outcome that it met. */
export async function checkStack(host: HostAdapter, work: Work, stack: Stack): Promise<string> {
  const { db } = work;
  const stops = (list: Stack['outer']) => list.some(({ before }) => before && before.does !== 'pass');
  const begins = !stops(stack.outer);
  const timesOut = stack.timesOut && begins && !stops(stack.inner);
  const written: number[] = [];
  const misplaced: string[] = [];
  /** How the work inside ended. A later ending replaces it only while all has gone well. */
  let ending: string | undefined;
  let unawaited = false;

  const write = (): void => {
    db.defer(work.statement(written.length, stack.refused ? 'refuse' : null));
    written.push(written.length);
  };
  const act = (does: string, from: string, request: Record<string, unknown> = {}) => {
    if (does === 'throw') throw new Error(from);
    if (does === 'checked') throw new CheckedError(from);
    if (does === 'respond') request.response = { statusCode: 200, from };
    if (does === 'replace') request.error = new CheckedError(from);
    return does === 'success' || does === 'failure' ? { statusCode: does === 'success' ? 200 : 409, from } : undefined;
  };
  const build = (side: 'outer' | 'inner') =>
    stack[side].map((middleware): Hooks => {
      const hooks: Hooks = { before: () => {} };
      for (const phase of ['before', 'after', 'onError'] as const) {
        const given = middleware[phase];
        if (!given) continue;
        const from = `${side} ${phase}`;
        const inside = side === 'inner' && phase !== 'onError';
        const run = (request: Record<string, unknown>) => {
          if (!timesOut && inside !== (db.current() !== undefined)) misplaced.push(from);
          if (inside && !timesOut) write();
          if (inside && given.does !== 'pass') ending = given.does;
          unawaited ||= from === 'inner onError' && ['throw', 'checked'].includes(given.does);
          return act(given.does, from, request);
        };
        hooks[phase] = given.async ? (request) => tick().then(() => run(request)) : run;
      }
      return hooks;
    });

  const finish = () => {
    ending = stack.handler;
    return act(stack.handler, 'handler');
  };
  const body = async () => {
    write();
    await db.flush();
    if (timesOut) await new Promise(() => {});
    write();
    return finish();
  };
  const { options, context } = deadlineIn(30);
  const timing = timesOut && { options, plugin: { timeoutEarlyInMillis: 59_990, timeoutEarlyResponse: finish } };
  const invoke = host.make(db, body, { outer: build('outer'), inner: build('inner'), ...timing });
  const answering = told(invoke({}, timesOut ? context() : {}));
  expect(db.current()).toBeUndefined();
  const answer = (await answering).value as { statusCode: number; from: string } | undefined;
  expect(db.current()).toBeUndefined();
  expect(misplaced).toEqual([]);

  const asksCommit = ending === 'success' || ending === 'checked';
  const refused = asksCommit && stack.refused && written.length > 0;
  const commits = asksCommit && !refused && !timesOut;
  const kept = commits ? written : [];
  await (unawaited || timesOut ? work.expectKeptSoon(...kept) : work.expectKept(...kept));

  if (answer && answer.statusCode < 400 && !commits) {
    // Only a hook's own choice makes a success of a failure, and of a failed commit only that of an outer one.
    expect(answer.from).toMatch(refused ? /^outer onError/ : /^outer|onError$/);
  }
  if (!begins) return 'never begun';
  return timesOut ? 'timeout' : refused ? 'refused commit' : commits ? 'commit' : 'rollback';
}
