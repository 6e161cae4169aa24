import { commandOf } from '../dialects/postgres/command.ts';
import { rewrite, scan } from '../dialects/postgres/scanner.ts';

const MAX_TEXT = 4096;
const MAX_SUMMARY = 255;
const BEFORE_TABLE: Readonly<Record<string, string>> = {
  SELECT: 'from',
  DELETE: 'from',
  INSERT: 'into',
  MERGE: 'into',
  UPDATE: 'update',
};

export interface Described {
  operation: string;
  /** The operation and its first table. It varies little, so it can name a span. */
  summary: string;
  /** Without comments, and with `?` for each literal: those may hold what a bound value would. */
  text: string;
}

function firstTable(text: string, keyword: string | undefined): string {
  const outermost: string[] = [];
  let depth = 0;
  scan(text, (kind, token) => {
    if (depth === 0 && kind !== 'comment') outermost.push(token);
    if (token === '(') depth++;
    if (token === ')') depth--;
  });
  const at = outermost.findIndex(
    (token, index) => token.toLowerCase() === keyword && !/^distinct$/i.test(outermost[index - 1] ?? ''),
  );
  if (at < 0) return '';
  const name = outermost.slice(at + 1, outermost[at + 2] === '.' ? at + 4 : at + 2).join('');
  return /^["\w.]+$/.test(name) ? name.replaceAll('"', '') : '';
}

export function describeStatement(whole: string): Described {
  const operation = commandOf(whole);
  // A literal that is cut open still scans as one.
  const start = whole.slice(0, MAX_TEXT);
  let numberEnd = -1;
  const text = rewrite(start, (kind, token, end) => {
    // The scanner ends a number at its digits, and takes the rest of 1_000 or 0xFF for a word.
    if (end - token.length === numberEnd && /^\w/.test(token)) return '';
    if (/^\d/.test(token)) numberEnd = end;
    if (kind === 'comment') return token.startsWith('/*::') ? '' : ' ';
    return kind === 'escapeString' || kind === 'dollarString' || /^['\d]/.test(token) ? '?' : undefined;
  });
  const summary = `${operation} ${firstTable(start, BEFORE_TABLE[operation])}`.trim().slice(0, MAX_SUMMARY);
  return { operation, summary, text };
}
