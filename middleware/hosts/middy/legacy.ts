import { type Context, currentContext, storage } from '../../core/context.ts';
import { UnexpectedRollbackError } from '../../core/errors.ts';
import { Host, type HostOptions } from '../../core/invocation.ts';
import { failed, type Outcome, succeeded } from '../../core/rules.ts';
import type { Transactable } from '../../core/types.ts';
import { withTx } from '../lambda/context.ts';
import { SplitCall } from './split-call.ts';

type Callback = (error?: unknown, response?: unknown) => void;

/** The one object that `middy` 0.x shares among all invocations of a handler. */
interface LegacyInstance {
  event: unknown;
  context: unknown;
  response: unknown;
  error: unknown;
  callback: Callback;
  __handledError?: boolean;
}

type LegacyHook = (instance: object, next: (error?: unknown) => void) => void;

export interface LegacyMiddleware {
  before: LegacyHook;
  after: LegacyHook;
  onError: LegacyHook;
}

interface Running {
  call: SplitCall;
  outside: Context;
  /** Lambda's own, for this invocation. */
  callback: Callback;
  failing?: Promise<Outcome>;
  /** Its `after` has committed, so later errors are none of its business. */
  done?: boolean;
}

/** The old package takes a falsy error for none. */
const truthy = (error: unknown): unknown =>
  error || new UnexpectedRollbackError('Rolled back: the handler threw an empty value.');

/**
 * `transactional` for the old `middy` 0.x package.
 *
 * @example
 * export const handler = middy(transfer).use(legacyTransactional(db));
 */
export function legacyTransactional<Event = unknown, Result = unknown>(
  db: Transactable,
  options?: HostOptions<Event, Result>,
): LegacyMiddleware {
  const host = new Host(
    'legacyTransactional',
    db,
    options,
    'transactionalHandler from serverless-tx/lambda',
  ) as Host<never>;
  const [engine] = host.target.engines;
  // The instance cannot tell invocations apart, but the async context of a hook can.
  const invocations = new WeakMap<object, Running>();
  const watched = new WeakSet<object>();
  const running = (): Running | undefined =>
    invocations.get(currentContext().frames.get(engine as never)?.invocation ?? host);

  /** Error hooks run in the order of `use`, so one may have replaced the error before ours sees it. */
  function watchErrors(instance: LegacyInstance): void {
    if (watched.has(instance)) return;
    watched.add(instance);
    const earlier = Object.getOwnPropertyDescriptor(instance, 'error');
    let { error } = instance;
    Object.defineProperty(instance, 'error', {
      configurable: true,
      get: () => error,
      set(thrown: unknown): void {
        error = thrown;
        earlier?.set?.call(instance, thrown);
        // Each invocation starts by writing null, in its caller's context.
        const mine = thrown === null ? undefined : running();
        if (mine && !mine.done) mine.failing ??= mine.call.end(failed(thrown));
      },
    });
  }

  function before(instance: LegacyInstance, next: (error?: unknown) => void): void {
    const { event, context, callback } = instance;
    const outside = currentContext();
    const call = new SplitCall(host, event, context);
    watchErrors(instance);
    void call.started.then((start) => {
      if (start.result) return start.result.ok ? callback(null, start.result.value) : next(truthy(start.result.error));
      const mine: Running = { call, outside, callback };
      invocations.set(start.inside.frames.get(engine as never)?.invocation as object, mine);
      // An inner middleware answers early by calling this.
      const answer: Callback = (error, response) => {
        void (mine.failing ?? call.end(error ? failed(error) : succeeded(response))).then(() =>
          storage.run(outside, () =>
            callback(call.veto ? truthy(call.veto.error) : error, call.veto ? undefined : response),
          ),
        );
      };
      // Another invocation may have written the instance in the meantime.
      Object.assign(instance, { event, context: withTx(context, start.tx), callback: answer });
      return storage.run(start.inside, next);
    });
  }

  function after(instance: LegacyInstance, next: (error?: unknown) => void): void {
    const mine = running();
    if (!mine) return void next();
    void mine.call.end(succeeded(instance.response)).then((told) => {
      instance.response = told.ok ? told.value : null;
      if (!told.ok) return next(truthy(told.error));
      mine.done = true;
      instance.callback = mine.callback;
      return storage.run(mine.outside, next);
    });
  }

  function onError(instance: LegacyInstance, next: (error?: unknown) => void): void {
    const mine = running();
    const { error, response, __handledError: handled } = instance;
    // Calling `next` with no error would mark it as handled.
    if (!mine) return void next(truthy(error));
    const commitFailedFirst = mine.call.veto !== undefined;
    void (mine.failing ?? mine.call.end(failed(error))).then(() =>
      storage.run(mine.outside, () => {
        const { veto } = mine.call;
        // Only an outer error handler that saw the commit's own error may answer for it. Inner ones come after ours.
        if (veto)
          return commitFailedFirst && handled ? mine.callback(null, response) : mine.callback(truthy(veto.error));
        if (!error) return mine.callback(truthy(error));
        Object.assign(instance, { response, callback: mine.callback, __handledError: handled });
        return next(error);
      }),
    );
  }

  return { before, after, onError } as LegacyMiddleware;
}
