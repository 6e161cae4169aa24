import { type Database, sql } from 'serverless-tx';
import { createOutbox, type Outbox } from 'serverless-tx/outbox';
import type { Transfer } from './transfer.ts';

export interface LedgerEvents {
  transferred: Transfer;
}

/** An event as it travels on the queue. Its `id` is the same however often it is sent. */
export interface QueuedEvent {
  readonly id: string;
  readonly topic: keyof LedgerEvents;
  readonly payload: Transfer;
}

export const outboxOf = (db: Database): Outbox<LedgerEvents> => createOutbox<LedgerEvents>(db);

/** Tells the receiver of a transfer. Called twice, it tells them twice. */
export function notifyReceiver(db: Database, { from, to, amount }: Transfer): void {
  db.defer(sql`insert into ledger.notifications (account, message) values (${to}, ${`${from} sent you ${amount}.`})`);
}
