import * as v from 'valibot';
import { Refusal } from './errors.ts';

export const MAX_BODY_BYTES = 4096;

const ID_RULE = 'must be 1 to 64 lower-case letters, digits or hyphens';
const accountId = v.pipe(v.string(ID_RULE), v.regex(/^[a-z0-9-]{1,64}$/, ID_RULE));

function cents(least: number): v.GenericSchema<number> {
  const rule = `must be a whole number of cents, from ${least} to ${Number.MAX_SAFE_INTEGER}`;
  return v.pipe(v.number(rule), v.safeInteger(rule), v.minValue(least, rule));
}

function shapeFault(issue: v.StrictObjectIssue): string {
  if (issue.expected === 'Object') return 'must be a JSON object';
  return issue.expected === 'never' ? 'is not a known field' : 'is required';
}

export const NewAccount = v.strictObject(
  { id: accountId, balance: v.optional(cents(0), 0), dailyLimit: v.optional(cents(0), 100_000) },
  shapeFault,
);
export type NewAccount = v.InferOutput<typeof NewAccount>;

export const NewTransfer = v.pipe(
  v.strictObject({ from: accountId, to: accountId, amount: cents(1) }, shapeFault),
  v.forward(
    v.check(({ from, to }) => from !== to, 'must differ from "from"'),
    ['to'],
  ),
);
export type NewTransfer = v.InferOutput<typeof NewTransfer>;

export const AccountPath = v.object({ id: accountId });

export const TransferPage = v.object({
  id: accountId,
  before: v.optional(v.pipe(v.string(), v.uuid("must be a transfer's id"))),
});
export type TransferPage = v.InferOutput<typeof TransferPage>;

/** Checks a request's values, and refuses the request with the first fault. */
export function parse<Output>(schema: v.GenericSchema<unknown, Output>, input: unknown): Output {
  const result = v.safeParse(schema, input, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  const field = v.getDotPath(issue);
  throw new Refusal(400, 'invalid_request', `${field ? `"${field}"` : 'The body'} ${issue.message}.`);
}

export function bodyTooLarge(): Refusal {
  return new Refusal(413, 'body_too_large', `The body must be at most ${MAX_BODY_BYTES} bytes.`);
}

/** Like `parse`, for a body of JSON. */
export function parseBody<Output>(schema: v.GenericSchema<unknown, Output>, body: Uint8Array): Output {
  if (body.byteLength > MAX_BODY_BYTES) throw bodyTooLarge();
  let input: unknown;
  try {
    input = JSON.parse(new TextDecoder().decode(body));
  } catch {
    throw new Refusal(400, 'invalid_json', 'The body is not valid JSON.');
  }
  return parse(schema, input);
}
