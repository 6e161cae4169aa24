// Every host behind one shape, so that a guarantee is written once. Answers are `{ statusCode, body? }` throughout.
// biome-ignore-all lint/suspicious/noExplicitAny: the frameworks' types differ, and test/types checks them
import middy7 from '@middy/core';
import { Hono as Hono4 } from 'hono';
import { Hono as Hono5 } from 'hono-5';
import legacyMiddy from 'middy';
import middy6 from 'middy-core-6';
import middy70 from 'middy-core-7-0';
import type { Transaction } from 'serverless-tx';
import { transactionalFetch } from 'serverless-tx/fetch';
import { transactional as honoTransactional } from 'serverless-tx/hono';
import { transactionalHandler } from 'serverless-tx/lambda';
import { legacyTransactional, transactional } from 'serverless-tx/middy';

/** A middleware in Middy's terms. A hook answers early by returning a value. */
export interface Hooks {
  before?: (request: any) => unknown;
  after?: (request: any) => unknown;
  onError?: (request: any) => unknown;
}

export interface Setup {
  options?: Record<string, unknown>;
  outer?: Hooks[];
  inner?: Hooks[];
  /** Middy's own options. */
  plugin?: Record<string, unknown>;
}

export type Body = (tx: Transaction, event: any) => unknown;
export type Invoke = (event?: any, context?: any) => Promise<any>;
export type Feature = 'middleware' | 'deadline' | 'earlyTimeout' | 'batch' | 'waitUntil' | 'anyThrow';

export interface HostAdapter {
  name: string;
  /** Why a row that needs a feature cannot apply. */
  lacks: Partial<Record<Feature, string>>;
  make(db: any, body: Body, setup?: Setup): Invoke;
  /** The event, from what an option's function is given. */
  eventOf(subject: any): any;
}

export const MIDDYS: [string, any][] = [
  ['6.4.5', middy6],
  ['7.0.2', middy70],
  ['7.9.2', middy7],
];

const LAMBDA = { waitUntil: 'Lambda has no waitUntil' };
const EDGE = { earlyTimeout: 'only Middy has an early timeout', batch: 'an HTTP request is no batch' };
const same = (event: unknown) => event;

export const MIDDY_HOSTS: HostAdapter[] = MIDDYS.flatMap(([version, middy]) =>
  [false, true].map((listed) => ({
    name: `Middy ${version}${listed ? ', in a list' : ''}`,
    lacks: LAMBDA,
    eventOf: same,
    make(db, body, { options, outer = [], inner = [], plugin = {} } = {}) {
      const stack = [...outer, transactional(db, options), ...inner];
      const handler = middy(plugin).handler((event: any, context: any) => body(context.tx, event));
      // A first hook that is not async keeps Middy 7.9 in its caller's frame.
      if (listed) return handler.use([{ before: () => {} }, ...stack]);
      for (const middleware of stack) handler.use(middleware);
      return handler;
    },
  })),
);

const wrapper: HostAdapter = {
  name: 'transactionalHandler',
  lacks: { ...LAMBDA, middleware: 'a wrapper has no middleware', earlyTimeout: EDGE.earlyTimeout },
  eventOf: same,
  make: (db, body, { options } = {}) => transactionalHandler(db, (event, { tx }) => body(tx, event), options),
};

function legacyHooks(hooks: Hooks) {
  const translate = (phase: keyof Hooks) => (instance: any, next: any) => {
    const { callback, error } = instance;
    void (async () => hooks[phase]?.(instance))().then((answer) => {
      if (answer !== undefined) callback(null, answer);
      else next(phase === 'onError' && !instance.response ? (instance.error ?? error) : undefined);
    }, next);
  };
  return Object.fromEntries(Object.keys(hooks).map((phase) => [phase, translate(phase as keyof Hooks)]));
}

export const promised =
  (handler: any): Invoke =>
  (event, context = {}) =>
    new Promise((resolve, reject) => {
      handler(event, context, (error: unknown, value: unknown) => (error ? reject(error) : resolve(value)));
    });

export const LEGACY_HOST: HostAdapter = {
  name: 'middy 0.x',
  lacks: {
    ...LAMBDA,
    earlyTimeout: 'middy 0.x has no early timeout',
    anyThrow: 'its callback takes undefined for success',
  },
  eventOf: same,
  make(db, body, { options, outer = [], inner = [] } = {}) {
    const handler: any = legacyMiddy(async (event: any, context: any) => body(context.tx, event));
    for (const it of [...outer.map(legacyHooks), legacyTransactional(db, options), ...inner.map(legacyHooks)]) {
      handler.use(it);
    }
    return promised(handler);
  },
};

const toResponse = (answer: any) => answer && new Response(answer.body, { status: answer.statusCode });
const toRequest = (event: unknown) =>
  new Request('http://localhost/', { method: 'POST', headers: { event: JSON.stringify(event ?? {}) } });
const eventIn = (request: Request) => JSON.parse(request.headers.get('event') as string);
const fromResponse = ({ status, body }: Response) => ({ statusCode: status, ...(body && { body }) });

const fetchHost: HostAdapter = {
  name: 'transactionalFetch',
  lacks: { ...EDGE, middleware: 'a wrapper has no middleware', deadline: 'a Worker has no deadline' },
  eventOf: eventIn,
  make(db, body, { options } = {}) {
    const handle = async (request: Request) => toResponse(await body(db.current(), eventIn(request)));
    const fetch = transactionalFetch(db, handle, options);
    return async (event, context) => fromResponse(await fetch(toRequest(event), {}, context));
  },
};

const honoHooks =
  ({ before, after, onError }: Hooks) =>
  async (c: any, next: any) => {
    const early = await before?.({});
    if (early) return toResponse(early);
    await next();
    const { error } = c;
    const request = { error, response: undefined };
    const answer = (await (error ? onError : after)?.(request)) ?? request.response;
    if (answer) Object.assign(c, { res: toResponse(answer), error: undefined });
    else if (request.error !== error) throw request.error;
    return undefined;
  };

export const HONOS: [string, any][] = [
  ['4', Hono4],
  ['5', Hono5],
];

const honoHosts = HONOS.map(
  ([version, Hono]): HostAdapter => ({
    name: `Hono ${version}`,
    lacks: { ...EDGE, ...(version === '5' && { anyThrow: 'Hono 5 wraps what is no Error' }) },
    eventOf: (c) => eventIn(c.req.raw),
    make(db, body, { options, outer = [], inner = [] } = {}) {
      const app = new Hono().onError((_: Error, c: any) => c.body(null, 599));
      app.use(async (c: any, next: any) => {
        await next();
        if (c.res.status === 599) c.env.error = c.error;
      });
      app.use(...outer.map(honoHooks), honoTransactional(db, options), ...inner.map(honoHooks));
      app.post('/', async (c: any) => toResponse(await body(c.var.tx, eventIn(c.req.raw))));
      return async (event, context) => {
        // Hono's Lambda adapter passes Lambda's context in this way.
        const env: any = { lambdaContext: context };
        const response = await app.fetch(toRequest(event), env, context?.waitUntil && context);
        if (env.error) throw env.error;
        return fromResponse(response);
      };
    },
  }),
);

export const HOSTS = [...MIDDY_HOSTS, wrapper, LEGACY_HOST, fetchHost, ...honoHosts];

export function lambdaContext(remainingMs: number) {
  const until = Date.now() + remainingMs;
  return { getRemainingTimeInMillis: () => until - Date.now() };
}

/** A deadline `ms` after the host asks, behind a margin so wide that no rollback runs out of time on a busy machine. */
export const deadlineIn = (ms: number) => ({
  options: { deadlineMarginMs: 60_000 },
  context: () => ({ getRemainingTimeInMillis: () => 60_000 + ms }),
});
