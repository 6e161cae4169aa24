import type { RDSDataClient } from '@aws-sdk/client-rds-data';
import { type CallFailure, classify } from './failures.ts';
import { TypeHints } from './type-hints.ts';

/** Past the service's own limit of 45 seconds, no answer is coming. */
const CALL_LIMIT_MS = 60_000;

type Pass = (args: never) => unknown;

/** Any of the SDK's commands. */
export interface Command {
  middlewareStack: { add(middleware: never, options: never): void };
}

export type CallResult<Output> = { output: Output; failure?: undefined } | { failure: CallFailure };

export interface Address {
  resourceArn: string;
  secretArn: string;
  database: string | undefined;
}

/** Makes single calls to one cluster. */
export class DataApi {
  readonly address: Address;
  readonly hints: TypeHints = new TypeHints();
  readonly #makeClient: () => RDSDataClient;
  readonly #ownsClient: boolean;
  #client: RDSDataClient | undefined;
  #calls = 0;
  #closing = false;

  constructor(address: Address, client: RDSDataClient | (() => RDSDataClient)) {
    this.address = address;
    this.#ownsClient = typeof client === 'function';
    this.#makeClient = typeof client === 'function' ? client : (): RDSDataClient => client;
  }

  /** Sends the command at most once. `permit` has the last word, after the credentials have been found. Never rejects. */
  async call<Output>(command: Command, permit: () => boolean, limitMs = CALL_LIMIT_MS): Promise<CallResult<Output>> {
    let dispatched = false;
    // The SDK would send a write up to three times. Replacing its retries on the command leaves the client as it is.
    const once = (next: Pass): Pass => next;
    command.middlewareStack.add(
      once as never,
      { name: 'retryMiddleware', step: 'finalizeRequest', priority: 'high', override: true } as never,
    );
    const gate =
      (next: Pass): Pass =>
      (args) => {
        if (dispatched || !permit()) throw new Error('the time ran out');
        dispatched = true;
        return next(args);
      };
    command.middlewareStack.add(gate as never, { step: 'deserialize', priority: 'low' } as never);

    const abort = new AbortController();
    const timer = setTimeout(() => abort.abort(), limitMs);
    this.#calls++;
    try {
      this.#client ??= this.#makeClient();
      // Without options, a client with `cacheMiddleware` would reuse another command's middleware.
      return { output: (await this.#client.send(command as never, { abortSignal: abort.signal })) as Output };
    } catch (error) {
      return { failure: classify(error, dispatched) };
    } finally {
      clearTimeout(timer);
      this.#calls--;
      if (this.#closing) this.close();
    }
  }

  close(): void {
    this.#closing = this.#calls > 0;
    if (this.#closing || !this.#ownsClient) return;
    this.#client?.destroy();
    this.#client = undefined;
  }
}
