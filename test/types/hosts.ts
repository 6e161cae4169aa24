import middy7 from '@middy/core';
import httpErrorHandler from '@middy/http-error-handler';
import type { APIGatewayProxyEventV2, Context, Handler, SQSEvent } from 'aws-lambda';
import { Hono, type Context as HonoContext } from 'hono';
import legacyMiddy from 'middy';
import middy6 from 'middy-core-6';
import middy70 from 'middy-core-7-0';
import { createDatabase, type Transaction } from 'serverless-tx';
import { transactionalFetch } from 'serverless-tx/fetch';
import { transactional as honoTransactional, type TransactionVariables } from 'serverless-tx/hono';
import { idempotency } from 'serverless-tx/idempotency';
import { transactionalHandler } from 'serverless-tx/lambda';
import byDefault, { legacyTransactional, transactional } from 'serverless-tx/middy';
import { neonDriver } from 'serverless-tx/neon';
import { expectTypeOf } from 'vitest';

type Event = APIGatewayProxyEventV2;
const db = createDatabase({ driver: neonDriver() });

middy7<Event>()
  .use(httpErrorHandler())
  .use(transactional(db))
  .handler(async (event, context) => {
    expectTypeOf(event).toEqualTypeOf<Event>();
    expectTypeOf(context.tx).toEqualTypeOf<Transaction>();
    expectTypeOf(context.awsRequestId).toEqualTypeOf<string>();
  });
middy70<Event>()
  .use(byDefault(db))
  .handler(async (event, context) => {
    expectTypeOf(event).toEqualTypeOf<Event>();
    expectTypeOf(context.tx).toEqualTypeOf<Transaction>();
  });
middy6<Event>()
  .use(transactional(db))
  .handler(async (event, context) => {
    expectTypeOf(event).toEqualTypeOf<Event>();
    expectTypeOf(context.tx).toEqualTypeOf<Transaction>();
  });

// The event's type can come from an option.
middy7()
  .use(transactional(db, { settings: (event: Event) => ({ 'app.tenant': event.headers.tenant }) }))
  .handler(async (event) => expectTypeOf(event).toEqualTypeOf<Event>());
middy6<Event>()
  .use(transactional<Event>(db, { settings: (event) => ({ 'app.path': event.rawPath }) }))
  .handler(async (_, context) => expectTypeOf(context.tx).toEqualTypeOf<Transaction>());
middy7<Event>().use([httpErrorHandler(), transactional(db)]);
// @ts-expect-error: without the middleware there is no tx
middy7<Event>().handler(async (_, context) => context.tx);
// @ts-expect-error: a misspelt option
transactional(db, { rollbackon: Error });

legacyMiddy(async (_: Event) => ({ statusCode: 201 })).use(legacyTransactional(db));

const wrapped = transactionalHandler(
  db,
  async (event: SQSEvent, context) => {
    expectTypeOf(context.tx).toEqualTypeOf<Transaction>();
    return { count: event.Records.length };
  },
  { settings: (event) => ({ 'app.size': event.Records.length }), rollbackWhen: ({ count }) => count === 0 },
);
expectTypeOf(wrapped).returns.resolves.toEqualTypeOf<{ count: number }>();
wrapped satisfies Handler<SQSEvent, { count: number }>;
transactionalHandler(db, async (_: SQSEvent, context: Context) => context.awsRequestId) satisfies Handler<SQSEvent>;
transactionalHandler(
  db,
  middy7<Event>().handler(async (event) => event.rawPath),
) satisfies Handler<Event>;
middy7<SQSEvent>().handler(wrapped);

interface Env {
  DATABASE_URL: string;
}
const edge = createDatabase({ driver: (env: Env) => neonDriver({ connectionString: env.DATABASE_URL }) });

const fetch = transactionalFetch(
  edge,
  (request, env, ctx) => {
    expectTypeOf(request).toEqualTypeOf<Request>();
    expectTypeOf(env).toEqualTypeOf<Env>();
    ctx.waitUntil(Promise.resolve());
    return new Response();
  },
  { settings: (request) => ({ 'app.tenant': request.headers.get('tenant') }), rollbackWhen: ({ ok }) => !ok },
);
// @ts-expect-error: not this Worker's env
fetch(new Request('http://localhost'), { URL: '' });
// @ts-expect-error: not a Response
transactionalFetch(edge, () => ({ statusCode: 200 }));
// @ts-expect-error: not this Worker's env
edge.unitOfWork(() => {}, { env: { URL: '' } });

new Hono().use(honoTransactional(edge, { settings: (c) => ({ 'app.url': c.env.DATABASE_URL }) })).get('/', (c) => {
  expectTypeOf(c.var.tx).toEqualTypeOf<Transaction>();
  expectTypeOf(c.env.DATABASE_URL).toEqualTypeOf<string>();
  return c.text('');
});
new Hono<{ Bindings: Env & { TOKEN: string } }>().post('/', honoTransactional(edge), (c) => {
  expectTypeOf(c.var.tx).toEqualTypeOf<Transaction>();
  return c.text(c.env.TOKEN);
});
const app = new Hono<{ Bindings: Env; Variables: TransactionVariables }>();
app.use(honoTransactional(db));
app.get('/', (c) => c.json(c.var.tx.attempt));
transactionalFetch(edge, app.fetch, { retry: true });
// @ts-expect-error: without the middleware there is no tx
new Hono().get('/', (c) => c.json(c.var.tx));

type App = { Bindings: Env; Variables: TransactionVariables & { tenant: string } };
new Hono<App>().use(
  honoTransactional(edge, {
    settings: (c: HonoContext<App>) => ({ 'app.tenant': c.var.tenant }),
    idempotency: idempotency({
      name: 'a',
      scope: (c: HonoContext<App>) => c.var.tenant,
      key: (c) => c.req.header('key'),
    }),
  }),
);
// @ts-expect-error: the app has no such variable
honoTransactional(edge, { settings: (c: HonoContext<App>) => ({ 'app.user': c.var.user }) });
honoTransactional(edge, { settings: (c: HonoContext) => ({ 'app.tenant': c.var.tenant }) });
honoTransactional<Env>(edge, { settings: (c) => ({ 'app.url': c.env.DATABASE_URL }) });
honoTransactional(edge, {
  idempotency: idempotency({
    name: 'a',
    scope: 'global',
    key(c) {
      expectTypeOf(c.env.DATABASE_URL).toEqualTypeOf<string>();
      expectTypeOf(c.var.tx).toEqualTypeOf<Transaction>();
      return c.req.header('key');
    },
  }),
});
const anySubject = idempotency({ name: 'a', scope: 'global', key: () => 'key' });
honoTransactional(edge, { idempotency: anySubject, settings: (c) => ({ 'app.url': c.env.DATABASE_URL }) });
