import { figure } from '../support/report.ts';
import { type Contender, isOurs } from './contenders/index.ts';

export interface Bar {
  contender: Contender;
  ms: number;
}

const [WIDTH, LABELS, LONGEST, ROW] = [800, 300, 420, 22];
const [OURS, PEERS] = ['#0b62c4', '#9aa3ad'];

const text = (x: number, y: number, words: string, more = ''): string =>
  `<text x="${x.toFixed(0)}" y="${y}" ${more}>${words}</text>`;

/** A bar for each contender, grouped by wire, the fastest first. */
export function drawChart(title: string, bars: Bar[]): string {
  const scale = LONGEST / Math.max(...bars.map(({ ms }) => ms));
  const shapes = [text(16, 28, title, 'font-size="16" font-weight="bold"')];
  let y = 36;
  for (const wire of new Set(bars.map(({ contender }) => contender.wire))) {
    y += ROW + 6;
    shapes.push(text(16, y, wire, 'font-weight="bold"'));
    for (const { contender, ms } of bars.filter((bar) => bar.contender.wire === wire).sort((a, b) => a.ms - b.ms)) {
      y += ROW;
      const fill = isOurs(contender) ? OURS : PEERS;
      const note = contender.style === 'batch' ? ' (cannot act on the read)' : '';
      shapes.push(
        text(LABELS - 8, y, contender.name, 'text-anchor="end"'),
        `<rect x="${LABELS}" y="${y - 12}" width="${(ms * scale).toFixed(1)}" height="15" fill="${fill}"/>`,
        text(LABELS + ms * scale + 6, y, `${figure(ms)} ms${note}`),
      );
    }
  }
  const size = `width="${WIDTH}" height="${y + 20}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="Helvetica, Arial, sans-serif" font-size="13" role="img">
<title>${title}</title>
<rect ${size} fill="#fff"/>
${shapes.join('\n')}
</svg>
`;
}
