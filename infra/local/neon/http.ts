import type { ServiceFailure } from '../faults/types.ts';
import { type Answer, type Call, type HttpService, isJson, type Json, Refusal } from '../http/service.ts';
import type { Limits } from '../limits.ts';
import { PostgresError, SessionLostError, UnreachableError } from '../postgres/errors.ts';
import type { SessionPool } from '../postgres/pool.ts';
import type { Session } from '../postgres/session.ts';
import { errorAnswer, passwordRefusal, resultJson } from './answers.ts';
import { beginOf, entriesOf, loginOf, statementOf } from './request.ts';

/** Neon's `/sql`: one statement, or a batch in one transaction. The session is reset after each request. */
export class NeonHttp implements HttpService {
  readonly name = 'neon-http';
  readonly maxRequestBytes: number;
  readonly #maxResultBytes: number;
  readonly #pool: SessionPool;

  constructor(pool: SessionPool, limits: Limits) {
    this.#pool = pool;
    this.maxRequestBytes = limits.neonRequestBytes;
    this.#maxResultBytes = limits.neonResultBytes;
  }

  serves(path: string): boolean {
    return path === '/sql';
  }

  statementsOf(body: Json): unknown[] {
    return entriesOf(body).map((entry) => isJson(entry) && entry.query);
  }

  failure({ status, message, code }: ServiceFailure): Answer {
    return errorAnswer(status, { M: message, C: code });
  }

  async handle(call: Call): Promise<Answer> {
    try {
      return { status: 200, body: await this.#run(call) };
    } catch (error) {
      if (error instanceof PostgresError) {
        const { fields } = error;
        const refusal = fields.S === 'FATAL' && passwordRefusal(fields);
        if (refusal) return errorAnswer(400, { M: refusal });
        // A login that the database turns away is a 500.
        return errorAnswer(fields.S === 'FATAL' && /^(28|3D|53300)/.test(fields.C ?? '') ? 500 : 400, fields);
      }
      if (error instanceof UnreachableError) return errorAnswer(500, { M: "Couldn't connect to compute node" });
      if (error instanceof SessionLostError) return errorAnswer(400, { M: 'connection closed' });
      throw error;
    }
  }

  #run({ headers, body, onDisconnect }: Call): Promise<string> {
    const login = loginOf(headers);
    const begin = Array.isArray(body.queries) ? beginOf(headers) : undefined;
    const entries = entriesOf(body).map((entry) => ({
      statement: statementOf(entry),
      arrayMode: ((entry as Json).arrayMode ?? headers['neon-array-mode'] === 'true') === true,
    }));
    const rawText = headers['neon-raw-text-output'] === 'true';
    let running: Session | undefined;
    let cancelled: Promise<void> | undefined;
    onDisconnect(() => {
      cancelled = running?.cancel() ?? Promise.resolve();
    });

    return this.#pool.use(login, async (session) => {
      const results: string[] = [];
      let bytesLeft = this.#maxResultBytes;
      if (begin) await session.command(begin);
      for (const { statement, arrayMode } of entries) {
        if (cancelled) throw new SessionLostError('The client went away.');
        running = session;
        const result = await session.runOne(statement, bytesLeft).finally(() => {
          running = undefined;
          // Awaited, so that the cancel cannot hit the session's next user.
          return cancelled;
        });
        const json = JSON.stringify(resultJson(result, { rawText, arrayMode }));
        bytesLeft -= Buffer.byteLength(json);
        if (result.truncated || bytesLeft < 0) {
          throw new Refusal(507, 'ResponseTooLarge', `response is too large (max is ${this.#maxResultBytes} bytes)`);
        }
        results.push(json);
      }
      // Once the last statement has finished, the commit goes ahead whether or not the client is still there.
      if (begin) await session.command('commit');
      return begin ? `{"results":[${results}]}` : results.join();
    });
  }
}
