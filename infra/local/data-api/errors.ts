import { Refusal } from '../http/service.ts';
import { PostgresError, SessionLostError, UnreachableError } from '../postgres/errors.ts';

export const databaseError = (message: string): Refusal => new Refusal(400, 'DatabaseErrorException', message);

/** A database failure as the service words it: no detail, and the SQLSTATE only at the end of the message. */
export function asDataApiError(error: unknown): unknown {
  if (error instanceof UnreachableError) return new Refusal(504, 'DatabaseUnavailableException');
  if (error instanceof SessionLostError) return new Refusal(500, 'InternalServerErrorException');
  if (!(error instanceof PostgresError)) return error;
  const { V: severity = 'ERROR', H: hint, P: position, C: code } = error.fields;
  const parts = [`${severity}: ${error.message}`, hint && `Hint: ${hint}`, position && `Position: ${position}`];
  return databaseError([...parts.filter(Boolean), `SQLState: ${code}`].join('; '));
}
