// Passes Data API calls on to the cluster, signed with the user's credentials and otherwise byte for byte.
import { text } from 'node:stream/consumers';
import { ExecuteStatementCommand, RDSDataClient } from '@aws-sdk/client-rds-data';
import { arn, awsFailure } from '../../infra/local/http/aws.ts';
import { type Answer, type Call, type HttpService, invalid, type Json } from '../../infra/local/http/service.ts';
import { randomToken } from '../../infra/local/random.ts';
import { NOT_FORWARDED, reachesOut } from './confinement.ts';
import type { DataApiTarget } from './target.ts';

const RAW = Symbol('the body as it came, in which no long has been rounded');
// biome-ignore lint/suspicious/noExplicitAny: the SDK does not export its middleware's types
type Step = (args: any) => Promise<any>;

export function clientOf({ resourceArn, endpoint, credentials }: DataApiTarget): RDSDataClient {
  const agent = { maxSockets: Infinity, keepAlive: true };
  return new RDSDataClient({
    region: resourceArn.split(':')[3],
    endpoint,
    ignoreConfiguredEndpointUrls: true,
    // A copy, because the SDK writes to it.
    credentials: endpoint ? { accessKeyId: 'local', secretAccessKey: 'local' } : credentials && { ...credentials },
    maxAttempts: 1,
    requestHandler: { httpAgent: agent, httpsAgent: agent },
  });
}

export class DataApiForwarder implements HttpService {
  readonly name = 'data-api';
  readonly maxRequestBytes = 64 * 2 ** 20;
  readonly failure = awsFailure;
  /** Stand-ins for the real ARNs. Nobody else on this machine can guess them, and so borrow the credentials. */
  readonly resourceArn = arn('rds', `cluster:${randomToken()}`);
  readonly secretArn = arn('secretsmanager', `secret:${randomToken()}`);
  readonly #target: DataApiTarget;
  readonly #preamble: string[];
  readonly #client: RDSDataClient;
  readonly #open = new Set<string>();
  readonly #calls = new Set<Promise<Answer>>();

  constructor(target: DataApiTarget, preamble: string[]) {
    this.#target = target;
    this.#preamble = preamble;
    this.#client = clientOf(target);
  }

  serves(path: string): boolean {
    return /^\/((Begin|Commit|Rollback)Transaction|(Batch)?Execute)$/.test(path);
  }

  parse(body: string): unknown {
    return Object.defineProperty(JSON.parse(body), RAW, { value: body });
  }

  statementsOf(body: Json): unknown[] {
    return [body.sql];
  }

  handle(call: Call): Promise<Answer> {
    const answer = this.#handle(call).finally(() => this.#calls.delete(answer));
    this.#calls.add(answer);
    return answer;
  }

  /** Rolls back what callers abandoned, which would keep its locks for three minutes. */
  async rollBackAll(): Promise<void> {
    await Promise.allSettled(this.#calls);
    await Promise.allSettled([...this.#open].map((id) => this.#end('/RollbackTransaction', id)));
  }

  async stop(): Promise<void> {
    await this.rollBackAll();
    this.#client.destroy();
  }

  async #handle({ path, body }: Call): Promise<Answer> {
    if (body.resourceArn !== this.resourceArn || body.secretArn !== this.secretArn) throw invalid('Unknown ARN.');
    if (reachesOut(body.sql)) throw invalid(NOT_FORWARDED);
    if (path === '/BeginTransaction') return this.#begin();
    if (path.endsWith('Transaction')) return this.#end(path, body.transactionId as string);
    const raw = (Reflect.get(body, RAW) as string)
      .replace(this.resourceArn, () => this.#target.resourceArn)
      .replace(this.secretArn, () => this.#target.secretArn);
    if (body.transactionId) return this.#send(path, raw);

    // No setting lasts outside a transaction, so a statement that commits by itself gets one around it.
    if ('transactionId' in body) throw invalid('Not forwarded: an empty transaction id.');
    const begun = await this.#begin();
    if (begun.status !== 200) return begun;
    const { transactionId } = JSON.parse(begun.body);
    const answer = await this.#send(path, `{"transactionId":${JSON.stringify(transactionId)},${raw.trim().slice(1)}`);
    // Also after an error: a statement whose result is refused has run, and one that failed commits nothing.
    const committed = await this.#end('/CommitTransaction', transactionId);
    return answer.status === 200 && committed.status !== 200 ? committed : answer;
  }

  async #begin(): Promise<Answer> {
    const { database } = this.#target;
    const begun = await this.#call('/BeginTransaction', { database });
    if (begun.status !== 200) return begun;
    const { transactionId } = JSON.parse(begun.body);
    this.#open.add(transactionId);
    for (const sql of this.#preamble) {
      const answer = await this.#call('/Execute', { database, transactionId, sql });
      if (answer.status !== 200) return this.#end('/RollbackTransaction', transactionId).then(() => answer);
    }
    return begun;
  }

  async #end(path: string, transactionId: string): Promise<Answer> {
    const answer = await this.#call(path, { transactionId });
    if (answer.status === 200 || answer.status === 404) this.#open.delete(transactionId);
    return answer;
  }

  #call(path: string, members: Json): Promise<Answer> {
    const { resourceArn, secretArn } = this.#target;
    return this.#send(path, JSON.stringify({ resourceArn, secretArn, ...members }));
  }

  /** The SDK finds the endpoint and signs. Its command is only a carrier, whose path and body are replaced. */
  async #send(path: string, body: string): Promise<Answer> {
    let answer: Answer | undefined;
    const command = new ExecuteStatementCommand({ resourceArn: '', secretArn: '', sql: '' });
    const load =
      (next: Step): Step =>
      (args) => {
        Object.assign(args.request, { path, body });
        return next(args);
      };
    const unload =
      (next: Step): Step =>
      async (args) => {
        const { statusCode, headers, body: stream } = (await next(args)).response;
        const type = headers['x-amzn-errortype'];
        answer = { status: statusCode, headers: type ? { 'x-amzn-errortype': type } : {}, body: await text(stream) };
        throw new Error('The answer is taken, and the SDK need not read it.');
      };
    command.middlewareStack.add(load, { step: 'build', priority: 'high' });
    command.middlewareStack.add(unload, { step: 'deserialize', priority: 'low' });
    await this.#client.send(command).catch((error) => answer ?? Promise.reject(error));
    return answer as Answer;
  }
}
