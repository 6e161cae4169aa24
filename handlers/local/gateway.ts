import { randomUUID } from 'node:crypto';
import type { Context } from 'aws-lambda';
import { type HttpResult, json } from '../lambda/http.ts';
import { type HttpRequest, routeRequest } from './http-event.ts';

/** Calls the handler of a module under `handlers/lambda/` in this process, with a deadline as Lambda sets one. */
export async function invoke<Result>(file: string, event: unknown, timeoutMs: number = 29_000): Promise<Result> {
  const { handler } = await import(new URL(`../lambda/${file}`, import.meta.url).href);
  const deadline = Date.now() + timeoutMs;
  const context: Partial<Context> = {
    functionName: file,
    awsRequestId: randomUUID(),
    getRemainingTimeInMillis: (): number => Math.max(deadline - Date.now(), 0),
  };
  return handler(event, context);
}

/** Does API Gateway's part: sends a request to its route's handler. */
export async function send(request: HttpRequest): Promise<HttpResult> {
  const routed = routeRequest(request);
  return routed ? invoke(routed.route.file, routed.event) : json(404, { message: 'Not Found' });
}
