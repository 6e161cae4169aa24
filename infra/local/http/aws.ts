import type { ServiceFailure } from '../faults/types.ts';
import { type Answer, type Call, Refusal } from './service.ts';

export const REGION = 'us-east-1';

export const arn = (service: string, resource: string): string =>
  `arn:aws:${service}:${REGION}:123456789012:${resource}`;

export function awsFailure({ status, name, message }: ServiceFailure): Answer {
  return { status, headers: name ? { 'x-amzn-errortype': name } : {}, body: JSON.stringify({ message }) };
}

/** Any credentials will do, since SAM passes on the user's own. What guards the data is that ARNs cannot be guessed. */
export function requireSignature({ headers }: Call, service: string): void {
  const { authorization = '' } = headers;
  if (authorization.startsWith('AWS4-HMAC-SHA256 ') && authorization.includes(`/${service}/aws4_request`)) return;
  throw new Refusal(403, 'MissingAuthenticationTokenException', `The request is not signed (SigV4) for ${service}.`);
}
