/** A message on its way out. Its `topic` tells the type of its `payload`. */
export type OutboxMessage<Topics = Record<string, unknown>> = {
  [Topic in keyof Topics & string]: {
    /** The same at every attempt, for the receiver to know a duplicate by. */
    id: string;
    topic: Topic;
    payload: Topics[Topic];
    key: string | undefined;
    /** Counts from 1. */
    attempt: number;
    createdAt: Date;
  };
}[keyof Topics & string];

export interface RelayOptions {
  /** The most messages to try. 100 by default. */
  limit?: number | undefined;
  /** How long to go on sending. 10 seconds by default. A host's deadline also applies. */
  timeoutMs?: number | undefined;
  /** How many messages are sent at once. 10 by default. Those of one key never are. */
  concurrency?: number | undefined;
}

export interface RelayResult {
  sent: number;
  failed: number;
  /** Messages that could be sent now are left. */
  more: boolean;
}

/** A message counts as sent when this resolves. `signal` aborts when the relay's time is up. */
export type Send<Topics = Record<string, unknown>> = (message: OutboxMessage<Topics>, signal: AbortSignal) => unknown;

export interface Outbox<Topics = Record<string, unknown>> {
  /** Adds a message to the current transaction, as a deferred write, and gives its id. One key's keep their order. */
  publish<Topic extends keyof Topics & string>(
    topic: Topic,
    payload: Topics[Topic],
    options?: { key?: string | undefined },
  ): string;
  /** Sends committed messages, at least once each. It runs outside any transaction. */
  relay(send: Send<Topics>, options?: RelayOptions): Promise<RelayResult>;
}
