// Each host around one body, as a function from an HTTP request to its answer. A thrown error rejects.
import middy7 from '@middy/core';
import { Hono } from 'hono';
import { Hono as Hono5 } from 'hono-5';
import legacyMiddy from 'middy';
import middy6 from 'middy-core-6';
import middy70 from 'middy-core-7-0';
import { transactionalFetch } from 'serverless-tx/fetch';
import { transactional as honoTransactional } from 'serverless-tx/hono';
import { idempotency } from 'serverless-tx/idempotency';
import { transactionalHandler } from 'serverless-tx/lambda';
import { legacyTransactional, transactional } from 'serverless-tx/middy';

export interface Call {
  key?: string;
  user?: string;
  method?: string;
  path?: string;
  query?: string;
  body?: string;
}
export interface Answer {
  status: number;
  body: string;
  headers?: Record<string, string>;
}
type Body = (text: string) => Promise<Answer>;

const headersOf = ({ key, user = 'ann' }: Call) => ({ user, ...(key !== undefined && { 'idempotency-key': key }) });

export function eventOf(call: Call) {
  const { method = 'POST', path = '/pay', query = '', body = '1' } = call;
  const requestContext = { http: { method }, requestId: crypto.randomUUID() };
  return { version: '2.0', requestContext, rawPath: path, rawQueryString: query, headers: headersOf(call), body };
}

export function requestOf(call: Call) {
  const { method = 'POST', path = '/pay', query = '', body = '1' } = call;
  return new Request(`http://localhost${path}?${query}`, { method, body, headers: headersOf(call) });
}

const withKeys = (header, { keys, ...options } = {}) => ({
  ...options,
  idempotency: idempotency({
    name: 'pay',
    scope: (subject) => header(subject, 'user'),
    key: (subject) => header(subject, 'idempotency-key'),
    ...keys,
  }),
});

const lambdaHost = (wrap) => (db, body: Body, options?) => {
  const inner = async (event) => {
    const { status, ...rest } = await body(event.body);
    return { statusCode: status, ...rest };
  };
  const handler = wrap(
    db,
    inner,
    withKeys((event, name) => event.headers[name], options),
  );
  return async (call: Call = {}): Promise<Answer> => {
    const { statusCode, headers = {}, body } = await handler(eventOf(call), { getRemainingTimeInMillis: () => 60_000 });
    return { status: statusCode, body, headers: Object.fromEntries(new Headers(headers)) };
  };
};

const respond = ({ body, ...init }: Answer) => new Response(body, init);
const over =
  (fetch) =>
  async (call: Call = {}): Promise<Answer> => {
    const response = await fetch(requestOf(call));
    return { status: response.status, body: await response.text(), headers: Object.fromEntries(response.headers) };
  };

const middyHost = (middy) => lambdaHost((db, inner, options) => middy(inner).use(transactional(db, options)));
const honoHost = (App) => (db, body: Body, options?) => {
  const app = new App()
    .use(
      honoTransactional(
        db,
        withKeys((c, name) => c.req.header(name), options),
      ),
    )
    .all('*', async (c) => respond(await body(await c.req.text())))
    .onError((error) => Promise.reject(error));
  return over(app.fetch);
};

export const HTTP_HOSTS = {
  'Middy 7': middyHost(middy7),
  'Middy 7.0': middyHost(middy70),
  'Middy 6': middyHost(middy6),
  'middy 0.x': lambdaHost((db, inner, options) => {
    const handler = legacyMiddy(inner).use(legacyTransactional(db, options));
    return (event, context) =>
      new Promise((resolve, reject) =>
        handler(event, context, (error, result) => (error ? reject(error) : resolve(result))),
      );
  }),
  transactionalHandler: lambdaHost(transactionalHandler),
  transactionalFetch: (db, body: Body, options?) =>
    over(
      transactionalFetch(
        db,
        async (request) => respond(await body(await request.text())),
        withKeys((request, name) => request.headers.get(name), options),
      ),
    ),
  'Hono 4': honoHost(Hono),
  'Hono 5': honoHost(Hono5),
};
