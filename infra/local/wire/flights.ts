import { type Message, MessageReader, strings } from './messages.ts';

/** The server has no reason to answer anything but these: Query, Sync, Flush, a password, Terminate, COPY's end. */
const ENDS_FLIGHT = 'QSHpXcf';

export const endsWithReady = ({ type }: Message): boolean => type === 'Q' || type === 'S';

/** Groups a client's bytes into flights: what it wrote before it could expect an answer, however TCP cut that up. */
export class FlightReader {
  readonly #reader = new MessageReader();
  #messages: Message[] = [];

  read(chunk: Buffer): Message[] | undefined {
    for (const message of this.#reader.read(chunk)) this.#messages.push(message);
    const last = this.#messages.at(-1);
    if (!last || this.#reader.midMessage || !ENDS_FLIGHT.includes(last.type)) return undefined;
    const flight = this.#messages;
    this.#messages = [];
    return flight;
  }
}

/** The text of each statement that a flight runs. `prepared` remembers the session's statements by name. */
export function statementsOf(flight: Message[], prepared: Map<string, string>): string[] {
  const statements: string[] = [];
  for (const { type, body } of flight) {
    if (type === 'Q') statements.push(body.toString('utf8', 0, body.length - 1));
    if (type !== 'P' && type !== 'B') continue;
    const [first = '', second = ''] = strings(body.subarray(0, body.indexOf(0, body.indexOf(0) + 1)));
    if (type === 'P') prepared.set(first, second);
    else statements.push(prepared.get(second) ?? '');
  }
  return statements;
}
