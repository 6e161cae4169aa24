import { beforeAll, beforeEach } from 'vitest';
import { schemaSql } from '../../middleware/patterns/schema.ts';
import { type Backend, type BackendName, useBackend } from '../support/backends.ts';

/** A backend with the library's schema, emptied before each test. */
export function useStoredBackend(name: BackendName): Backend {
  const backend = useBackend(name);
  beforeAll(async () => void (await backend.admin(schemaSql())));
  beforeEach(async () => {
    await backend.admin('delete from serverless_tx.idempotency_keys; delete from serverless_tx.outbox');
  });
  return backend;
}

export function gate() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

/** How many sessions of the backend's database wait for a lock. */
export async function waiting(backend: Backend): Promise<number> {
  const rows = await backend.admin(
    "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'",
  );
  return rows.length;
}

export const POLL = { timeout: 15_000, interval: 10 };

export const sqsRecord = (id: string | number, group?: string, body = String(id)) => ({
  messageId: String(id),
  receiptHandle: crypto.randomUUID(),
  body,
  attributes: group ? { MessageGroupId: group, SequenceNumber: String(id) } : {},
  eventSourceARN: `arn:aws:sqs:us-east-1:000000000000:jobs${group ? '.fifo' : ''}`,
});

/** What another process needs to make the same driver. */
export function driverOptions(backend: Backend): object {
  if (backend.name === 'data-api') return backend.stack.dataApi;
  return backend.name === 'neon' ? backend.stack.neon : { connectionString: backend.proxy.url };
}
