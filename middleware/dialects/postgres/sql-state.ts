/** The session ended, and took with it the outcome of what it was running. PgBouncer says so with 08P01. */
export const isSessionLost = (sqlState: string, severity = ''): boolean =>
  /^(08|57P|40003)/.test(sqlState) || /^(FATAL|PANIC)/.test(severity);

/** Neon's proxy checks the password itself, and gives the code XX000, or over HTTP none. */
export const isPasswordRefused = ({ code, message }: { code?: string; message?: string }): boolean =>
  /^(28|(XX000)?:password authentication failed)/.test(`${code ?? ''}:${message}`);

export const READ_ONLY_TRANSACTION = '25006';
export const IDLE_TOO_LONG = '25P03';

const HIDDEN = '<value>';
const SHORTEST_UNQUOTED = 3;
const isWordCharacter = (character: string | undefined): boolean => /\w/.test(character ?? '');

/** PostgreSQL quotes a value that it cannot take, and a function's RAISE may hold one anywhere. */
export function redact(message: string, sqlState: string, values: readonly string[]): string {
  // In the classes of data errors and of query syntax, a quoted text may be any piece of a value, quotes and all.
  const quotesValues = sqlState.startsWith('22') || /^syntax error in /.test(message);
  let redacted = quotesValues && values.length > 0 ? message.replace(/"[\s\S]*"/, `"${HIDDEN}"`) : message;
  // Arrays and JSON are also taken apart, except where the message's own names matter: constraints and syntax.
  const piecesOf = (value: string): string[] =>
    /^[{["]/.test(value) && !/^(23|42)/.test(sqlState) ? [value, ...value.split(/[{}[\]",:\\]+/)] : [value];
  const present = [...new Set(values.flatMap(piecesOf))].filter((value) => value !== '' && redacted.includes(value));
  for (const value of present.sort((a, b) => b.length - a.length)) {
    redacted = redacted.replaceAll(value, (_, at: number, whole: string) => {
      const [before, after] = [whole[at - 1], whole[at + value.length]];
      const quoted = before === '"' && after === '"';
      const alone = !isWordCharacter(before) && !isWordCharacter(after);
      return quoted || (alone && (value.length >= SHORTEST_UNQUOTED || /^(P0|22)/.test(sqlState))) ? HIDDEN : value;
    });
  }
  return redacted;
}
