import type { ErrorFields } from '../wire/messages.ts';

/** The server's own refusal. */
export class PostgresError extends Error {
  readonly fields: ErrorFields;

  constructor(fields: ErrorFields) {
    super(fields.M);
    this.fields = fields;
  }

  static fatal(code: string, message: string): PostgresError {
    return new PostgresError({ S: 'FATAL', V: 'FATAL', C: code, M: message });
  }

  static wrongPassword(user: string): PostgresError {
    return PostgresError.fatal('28P01', `password authentication failed for user "${user}"`);
  }
}

/** No session could be opened, so nothing ran. */
export class UnreachableError extends Error {}

/** The session ended without a word from the server. What was sent may have run. */
export class SessionLostError extends Error {}
