import { SendMessageCommand, SQSClient } from '@aws-sdk/client-sqs';
import type { Context } from 'aws-lambda';
import type { OutboxMessage, RelayResult } from 'serverless-tx/outbox';
import { type LedgerEvents, outboxOf, type QueuedEvent } from '../ledger/events.ts';
import { purgeKeys } from '../ledger/keys.ts';
import { db } from './database.ts';

/** What is kept back of the function's time, to record what was sent. */
const RESERVE_MS = 5000;
const MOST_IN_A_RUN = 100_000;

const sqs = new SQSClient();
const outbox = outboxOf(db);

// #region relay
function enqueue({ id, topic, payload, key }: OutboxMessage<LedgerEvents>, abortSignal: AbortSignal): Promise<unknown> {
  const command = new SendMessageCommand({
    QueueUrl: process.env.QUEUE_URL,
    MessageBody: JSON.stringify({ id, topic, payload } satisfies QueuedEvent),
    MessageGroupId: key,
    MessageDeduplicationId: id,
  });
  return sqs.send(command, { abortSignal });
}

/** Runs on a schedule. It also purges expired keys, since the database is awake anyway. */
export async function handler(_event: unknown, context: Context): Promise<RelayResult> {
  const timeLeft = (): number => context.getRemainingTimeInMillis() - RESERVE_MS;
  const result = await outbox.relay(enqueue, { limit: MOST_IN_A_RUN, timeoutMs: Math.max(1, timeLeft()) });
  await purgeKeys(db, (): boolean => timeLeft() > 0);
  return result;
}
// #endregion
