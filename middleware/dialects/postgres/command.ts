import { scan } from './scanner.ts';

const QUERY = /^(SELECT|VALUES|TABLE|INSERT|UPDATE|DELETE|MERGE)$/;

export const isWrite = (command: string): boolean => /^(INSERT|UPDATE|DELETE|MERGE)$/.test(command);

/** The first word of the tag with which PostgreSQL answers a statement. The Data API does not pass the tag on. */
export function commandOf(text: string): string {
  const plain = /^\s*(select|insert|update|delete|merge)\s/i.exec(text)?.[1];
  if (plain) return plain.toUpperCase();
  let command = '';
  let depth = 0;
  let ownDepth = 0;
  scan(text, (kind, token) => {
    if (token === '(') depth++;
    if (token === ')') depth--;
    if (kind !== 'word') return;
    if (command === '') ownDepth = depth;
    const word = token.toUpperCase();
    if (command === '' || (command === 'WITH' && depth === ownDepth && QUERY.test(word))) command = word;
  });
  return /^(WITH|VALUES|TABLE)$/.test(command) ? 'SELECT' : command;
}
