import { randomBytes } from 'node:crypto';

/** Unguessable text that needs no quoting in a URL, an ARN, a shell or SQL. */
export const randomToken = (bytes: number = 16): string => randomBytes(bytes).toString('hex');
