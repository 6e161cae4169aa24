import middy from '@middy/core';
import type { APIGatewayProxyEventV2, APIGatewayProxyStructuredResultV2 } from 'aws-lambda';
import { failureFor } from '../ledger/errors.ts';

export type HttpEvent = APIGatewayProxyEventV2;
export type HttpResult = APIGatewayProxyStructuredResultV2;

export function json(statusCode: number, body: unknown): HttpResult {
  return { statusCode, headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
}

export function bodyOf({ body, isBase64Encoded }: HttpEvent): Uint8Array {
  return Buffer.from(body ?? '', isBase64Encoded ? 'base64' : 'utf8');
}

/** Finds a header by its lower-case name. API Gateway sends that, but `sam local start-api` sends capitals. */
export function headerOf({ headers }: HttpEvent, name: string): string | undefined {
  return Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
}

/** Starts a handler that answers every error in JSON. This is outermost, so it sees a failed commit too. */
export function httpHandler(): middy.MiddyfiedHandler<HttpEvent, HttpResult> {
  return middy<HttpEvent, HttpResult>().onError((request): void => {
    // A replay comes this way too, with its response already set.
    if (request.response) return;
    const { status, body } = failureFor(request.error);
    request.response = json(status, body);
  });
}
