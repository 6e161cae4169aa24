/** The session ended, and took with it the outcome of what it was running. */
export const isSessionLost = (sqlState: string): boolean => /^(08(?!P01)|57P0[1-3]|40003)/.test(sqlState);

export const isPasswordRefused = (sqlState: string | undefined): boolean => sqlState?.startsWith('28') === true;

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
  const present = [...new Set(values)].filter((value) => value !== '' && redacted.includes(value));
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
