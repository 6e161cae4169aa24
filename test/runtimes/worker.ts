// The Worker that workerd.test.ts bundles. A request's JSON says what its handler does.
import { Hono } from 'hono';
import { CheckedError, createDatabase, type Driver, sql } from 'serverless-tx';
import { transactionalFetch } from 'serverless-tx/fetch';
import { transactional } from 'serverless-tx/hono';

declare const WebSocketPair: new () => Record<0 | 1, EventTarget & { accept(): void; close(): void }>;

/** Results that a runtime cannot send, and their near misses. */
const RESULTS = {
  nothing: () => undefined,
  lambdaShaped: () => ({ statusCode: 201, ok: true }),
  networkError: () => Response.error(),
  read: (response: Response) => response.text().then(() => response),
  cancelled: (response: Response) => response.body?.cancel().then(() => response),
  locked: (response: Response) => response.body?.getReader() && response,
  copyRead: (response: Response) =>
    response
      .clone()
      .text()
      .then(() => response),
  webSocket() {
    const [client, server] = Object.values(new WebSocketPair());
    server.accept();
    server.addEventListener('close', () => server.close());
    return new Response(null, { status: 101, webSocket: client } as ResponseInit);
  },
};

export interface Order {
  /** Statements, run one by one, or deferred. */
  writes: { text: string; values: unknown[] }[];
  defer?: boolean;
  /** Waits inside the transaction until this row is committed. */
  untilRow?: number;
  result?: keyof typeof RESULTS;
  end?: 'throw' | 'checked' | 'conflict' | 'stream' | 'straggle' | 'followUp' | 'apart' | 'hang' | number;
}

type Context = { waitUntil(promise: Promise<unknown>): void };

export function makeWorker<Env>(driver: (env: Env) => Driver, App: typeof Hono = Hono) {
  const db = createDatabase({ driver });
  const nameOf = (promise: Promise<unknown>) =>
    promise.then(
      () => 'ran',
      (error) => error.name,
    );
  const pause = () => new Promise((resolve) => setTimeout(resolve, 20));
  const failure = (error: Error) => Response.json({ error: error.name, message: error.message }, { status: 500 });
  let straggler: string | undefined;
  /** How many promises given to `waitUntil` have not settled. */
  let awaited = 0;

  async function obey(request: Request, ctx: Context): Promise<Response> {
    // A request to upgrade has no body.
    const order = request.headers.get('order') ?? (await request.text());
    const { writes, defer, untilRow, result, end = 201 } = JSON.parse(order) as Order;
    const tx = db.current();
    if (!tx) throw new Error('no transaction');
    for (const { text, values } of writes) await (defer ? db.defer(text, values) : db.query(text, values));
    while (untilRow && !(await db.maybeOne(sql`select id from items where id = ${untilRow}`))) await pause();
    if (end === 'throw') throw new RangeError('thrown');
    if (end === 'checked') throw new CheckedError('checked');
    if (result) return RESULTS[result](Response.json({}, { status: 201 })) as never;
    if (end === 'hang') await new Promise((resolve) => tx.signal.addEventListener('abort', resolve));
    if (end === 'conflict' && tx.attempt === 1) await db.query('do $$ begin raise serialization_failure; end $$');
    const late = () =>
      new Promise((resolve) => tx.afterCommit(() => resolve(0))).then(() => nameOf(tx.query('select 1')));
    if (end === 'straggle') ctx.waitUntil(late().then((name) => (straggler = name)));
    const writeLater = () =>
      pause().then(() => db.query(sql`insert into items values (${Number(writes[0]?.values[0]) + 1})`));
    if (end === 'followUp') tx.afterCommit(() => ctx.waitUntil(pause().then(() => db.transaction(writeLater))));
    if (end === 'apart') {
      ctx.waitUntil(db.transaction(writeLater, { propagation: 'requiresNew' }));
      return Response.json({}, { status: 409 });
    }
    if (end === 'stream') {
      const chunk = late();
      const start = async (stream: ReadableStreamDefaultController) => {
        stream.enqueue(new TextEncoder().encode(JSON.stringify({ late: await chunk })));
        stream.close();
      };
      return new Response(new ReadableStream({ start }));
    }
    const caller = request.headers.has('caller') && (await db.one(sql`select current_setting('app.caller') as id`)).id;
    return Response.json({ attempt: tx.attempt, caller }, { status: typeof end === 'number' ? end : 201 });
  }

  const settingsOf = ({ headers }: Request) => (headers.has('caller') ? { 'app.caller': headers.get('caller') } : {});
  const plain = (options: object) =>
    transactionalFetch(db, (request, _, ctx) => obey(request, ctx), { settings: settingsOf, ...options });
  const routes = { '/fetch': plain({ retry: true }), '/fetch/timed': plain({ timeoutMs: 300 }) };
  const app = new App().onError(failure);
  app.all('/hono', transactional(db, { settings: (c) => settingsOf(c.req.raw) }), (c) => {
    if (c.var.tx !== db.current()) throw new Error('c.var.tx is not the current transaction');
    return obey(c.req.raw, c.executionCtx);
  });
  app.post('/hono/timed', transactional(db, { timeoutMs: 300 }), (c) => obey(c.req.raw, c.executionCtx));
  app.post('/state', (c) => c.json({ straggler, awaited }));
  app.post('/bare', async (c) => c.json({ bare: await nameOf(db.query('select 1')) }));

  return {
    fetch(request: Request, env: Env, real: Context) {
      const waitUntil = (promise: Promise<unknown>) => {
        awaited++;
        real.waitUntil(promise.finally(() => awaited--));
      };
      const ctx = { waitUntil };
      const route = routes[new URL(request.url).pathname as keyof typeof routes];
      return route ? route(request, env, ctx).catch(failure) : app.fetch(request, env as never, ctx as never);
    },
    /** The cron text carries a number, from which the ids are made. */
    async scheduled({ cron }: { cron: string }, env: Env) {
      const insert = (id: number) => db.query(sql`insert into items values (${id})`);
      await db.unitOfWork(
        async () => {
          await db.transaction(() => insert(Number(cron) + 1));
          await db.transaction(() => insert(Number(cron) + 2), { rollbackOnly: true });
          await insert(Number(cron) + 3);
        },
        { env },
      );
    },
  };
}
