import type { Context, MiddlewareHandler } from 'hono';
import { Host, type HostOptions } from '../core/invocation.ts';
import type { Database, Transactable, Transaction } from '../core/types.ts';
import { keepAlive, type WorkerContext } from './edge.ts';
import { remainingMs } from './lambda/context.ts';

/** For an app's `Variables`, where the middleware is not chained: `new Hono<{ Variables: TransactionVariables }>()`. */
export type TransactionVariables = { tx: Transaction };

type HonoEnv<Env> = unknown extends Env
  ? { Variables: TransactionVariables }
  : { Bindings: Env & object; Variables: TransactionVariables };

function workerContext(c: Context): WorkerContext | undefined {
  try {
    return c.executionCtx;
  } catch {
    // Outside a Worker there is none.
    return undefined;
  }
}

/**
 * Runs the handler, and the middleware after this one, in a transaction, and sets `c.var.tx`.
 *
 * @example
 * const app = new Hono().use(transactional(db)).post('/transfers', async (c) => c.json(await transfer(c), 201));
 */
export function transactional<Env = unknown>(
  db: Database<Env> | Transactable,
  options?: HostOptions<Context<HonoEnv<Env>>, Response>,
): MiddlewareHandler<HonoEnv<Env>> {
  const host = new Host('transactional', db, options, 'transactionalFetch around app.fetch') as Host<Context>;
  const middleware: MiddlewareHandler = async (c, next) => {
    let ran = false;
    let answered: Error | undefined;
    // Under Hono's Lambda adapter, `env` holds Lambda's context.
    const invocation = {
      kind: 'hono',
      subject: () => c,
      env: c.env ?? NO_ENV,
      remainingMs: remainingMs(c.env?.lambdaContext),
    } as const;
    const ending = host.invoke(invocation, async (tx) => {
      const earlier = c.error;
      ran = true;
      c.set('tx', tx);
      await next();
      // Hono catches what a handler throws, and has its `onError` answer, before `next` resolves.
      if (c.error === earlier) return c.finalized ? c.res : Promise.reject(new Error(NO_RESPONSE));
      answered = c.error;
      throw answered;
    });
    try {
      const response = await keepAlive(workerContext(c), ending);
      return ran ? undefined : (response as Response);
    } catch (error) {
      if (answered && error === answered) return undefined;
      // The answer to come would inherit this one's headers.
      if (c.finalized) c.res = undefined;
      throw error;
    }
  };
  return middleware;
}

const NO_ENV = {};
const NO_RESPONSE = 'The handler gave no response, so its transaction was rolled back.';
