// Serves the sample's routes on loopback. `npm run dev` runs it with the local stack's variables.
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { parseArgs } from 'node:util';
import { forgeryIn } from '../../infra/local/http/guard.ts';
import { type HttpResult, json } from '../lambda/http.ts';
import { MAX_BODY_BYTES } from '../ledger/input.ts';
import { routes } from '../routes.ts';
import { send } from './gateway.ts';

const HOST = '127.0.0.1';

/** Keeps just enough of a body that is too large for the handler to refuse it. */
async function readBody(request: IncomingMessage): Promise<string | undefined> {
  let body = Buffer.alloc(0);
  for await (const chunk of request) if (body.length <= MAX_BODY_BYTES) body = Buffer.concat([body, chunk]);
  return body.length > 0 ? body.toString() : undefined;
}

async function answer(request: IncomingMessage): Promise<HttpResult> {
  // Nothing here checks a signature as API Gateway does, so a web page must not get through.
  const forgery = forgeryIn(request, HOST);
  if (forgery) return json(403, { message: forgery });
  const headers = Object.fromEntries(Object.entries(request.headers).map(([name, value]) => [name, String(value)]));
  return send({ method: request.method ?? '', url: request.url ?? '', headers, body: await readBody(request) });
}

const server = createServer(async (request, response): Promise<void> => {
  const result = await answer(request).catch((error): HttpResult => {
    console.error(error);
    return json(500, { message: 'Internal Server Error' });
  });
  console.log(`${request.method} ${request.url} ${result.statusCode}`);
  response.writeHead(result.statusCode ?? 200, result.headers as Record<string, string>).end(result.body);
});

function stop(error: Error): never {
  console.error(`${error.message}\nUsage: npm run dev [-- --port N]`);
  process.exit(1);
}

try {
  const { values } = parseArgs({ options: { port: { type: 'string', default: '3000' } } });
  server.on('error', stop).listen(Number(values.port), HOST, (): void => {
    const { port } = server.address() as AddressInfo;
    console.log(`The ledger is at http://${HOST}:${port}`);
    for (const { method, path } of routes) console.log(`  ${method.padEnd(4)} ${path}`);
  });
} catch (error) {
  stop(error as Error);
}
