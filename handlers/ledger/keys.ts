import type { Database } from 'serverless-tx';
import { type Idempotency, type IdempotencyError, idempotency } from 'serverless-tx/idempotency';
import { Refusal } from './errors.ts';

function refuse({ code, message }: IdempotencyError): never {
  throw new Refusal(code === 'IN_PROGRESS' ? 409 : code === 'KEY_REUSED' ? 422 : 400, code.toLowerCase(), message);
}

// #region keys
/** Makes a transfer that has an `Idempotency-Key` safe to repeat. Each host says how to read the header. */
export function transferKeys<Subject>(key: (subject: Subject) => string | undefined): Idempotency<Subject> {
  // Any caller may use any account here. Where callers have data of their own, scope must name the caller.
  return idempotency({ name: 'transfers', scope: 'global', key, optional: true, onRefused: refuse });
}
// #endregion

/** Deletes every expired key, whatever its name, for as long as there is time. */
export async function purgeKeys(db: Database, hasTime: () => boolean): Promise<void> {
  const { purge } = transferKeys((): undefined => undefined);
  while (hasTime() && (await purge(db)) > 0);
}
