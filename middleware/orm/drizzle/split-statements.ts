import { scan } from '../../dialects/postgres/scanner.ts';

/** pg takes a migration's part with several statements, or none. Our drivers take one at a time. */
export function splitStatements(text: string): string[] {
  const statements: string[] = [];
  let start: number | undefined;
  let depth = 0;
  let blocks = 0;
  let previous = '';
  scan(text, (kind, token, at) => {
    if (kind === 'comment') return;
    const word = token.toLowerCase();
    if (word === '(') depth++;
    if (word === ')') depth--;
    // A function's BEGIN ATOMIC body holds semicolons, and its END is also the end of a CASE.
    if ((previous === 'begin' && word === 'atomic') || (blocks > 0 && word === 'case')) blocks++;
    if (blocks > 0 && word === 'end') blocks--;
    previous = word;
    if (word !== ';' || depth > 0 || blocks > 0) start ??= at;
    else if (start !== undefined) {
      statements.push(text.slice(start, at));
      start = undefined;
    }
  });
  return start === undefined ? statements : [...statements, text.slice(start)];
}
