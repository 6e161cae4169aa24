import type { Invocation } from '../../core/invocation.ts';
import type { IdempotencyError } from './error.ts';
import { isHttpEvent } from './fingerprint.ts';

const STATUSES: Partial<Record<IdempotencyError['code'], number>> = { IN_PROGRESS: 409, KEY_REUSED: 422 };

/** Answers an HTTP request in its host's form, and throws for anything else. */
export function answerRefusal(error: IdempotencyError, invocation: Invocation): unknown {
  const { code, message } = error;
  const status = STATUSES[code] ?? 400;
  const headers = { 'content-type': 'application/json', ...(code === 'IN_PROGRESS' && { 'retry-after': '1' }) };
  const body = JSON.stringify({ code, message });
  if (invocation.kind === 'fetch' || invocation.kind === 'hono') return new Response(body, { status, headers });
  if (isHttpEvent(invocation)) return { statusCode: status, headers, body };
  throw error;
}
