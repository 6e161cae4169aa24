// Statements full of what a scanner could misread, each with the row that it must give.
import fc from 'fast-check';

const TRAPS = [
  "'",
  '"',
  '\\',
  '$1',
  '$9',
  '$$',
  '$a$',
  ':p1',
  ':b',
  '::',
  '--',
  '/*',
  '*/',
  ';',
  'commit',
  '\n',
  ' ',
  'é',
];
export const quoted = fc.array(fc.constantFrom(...TRAPS), { maxLength: 6 }).map((parts) => parts.join(''));

const doubled = (text: string) => text.replaceAll("'", "''");
const escaped = (text: string) => text.replace(/['\\]/g, '\\$&');
const lineComment = quoted.map((text) => `--${text.replaceAll('\n', '')}\n`);
const blockComment = fc
  .tuple(quoted, quoted, fc.boolean())
  .map((parts) => parts.map((part) => String(part).replace(/[/*]/g, '')))
  .map(([outer, inner, nests]) => `/* ${nests === 'true' ? `/* ${inner} */` : ''} ${outer} */`);
export const gap = fc.oneof(fc.constant(' '), lineComment, blockComment);

type Cell = (bind: (value: unknown) => string) => [text: string, value: unknown];

const STRINGS: ((text: string, other: string, comment: string) => Cell)[] = [
  (text) => () => [`'${doubled(text)}'`, text],
  (text) => () => [`E'${escaped(text)}'`, text],
  (text) => () => [`e'${doubled(text.replaceAll('\\', '\\\\'))}'`, text],
  (text, other) => () => [`E'${escaped(text)}'\n'${escaped(other)}'`, text + other],
  (text, other, comment) => () => [`E'${escaped(text)}' ${comment}${comment}'${escaped(other)}'`, text + other],
  (text) => () => [`$é_1$${text}$é_1$`, text],
  (text) => () => [`$$${text.replaceAll('$', '')}$$`, text.replaceAll('$', '')],
  (text) => () => [`name'${doubled(text)}'::text`, text],
  (text) => (bind) => [`${bind(text)}::text`, text],
  (text, other) => (bind) => [`${bind(text)}::text||'${doubled(other)}'`, text + other],
  (text) => () => [`(select a$1 from (select 1 as a$1, 2 as "x${text.replaceAll('"', '""')}") t)`, 1],
];
const SLICES: Cell[] = [
  () => ['(array[1,2,3])[1:2]', [1, 2]],
  () => ['(array[1,2,3])[:2]', [1, 2]],
  () => ['(select (array[1,2,3])[p1:b] from (select 2 as p1, 3 as b) t)', [2, 3]],
  () => ['(select (array[1,2,3])[1:é] from (select 2 as é) t)', [1, 2]],
  (bind) => [`(array[1,2,3])[${bind(2)}:${bind(3)}]`, [2, 3]],
  (bind) => [`(array[1,2,3])[:${bind(1)}::int]`, [1]],
  (bind) => [`(${bind([4, 5])}::int[])[2:]`, [5]],
  (bind) => [`cardinality(${bind([])}::int[])`, 0],
  (bind) => [`${bind({ a: 1 })}::jsonb ? 'a'`, true],
  (bind) => [`make_date(year:=${bind(2024)}::int, month=>1, day:=2)`, '2024-01-02'],
];
const cell = fc.oneof(
  {
    weight: 3,
    arbitrary: fc
      .tuple(fc.constantFrom(...STRINGS), quoted, quoted, lineComment)
      .map(([make, ...texts]) => make(...texts)),
  },
  { weight: 1, arbitrary: fc.constantFrom(...SLICES) },
);

export const selectList = fc.array(fc.tuple(gap, cell, gap), { minLength: 1, maxLength: 8 }).map((cells) => {
  const values: unknown[] = [];
  const row: unknown[] = [];
  const list = cells.map(([before, make, after], at) => {
    const [text, value] = make((bound) => `$${values.push(bound)}`);
    row.push(value);
    return `${before}${text}${after}as c${at}`;
  });
  return { text: `select${list.join(',')}`, values, row };
});
