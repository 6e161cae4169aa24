/** An HTTP route, and the Lambda function that serves it. */
export interface Route {
  /** The function's construct id, which is also its name in `sam local invoke`. */
  readonly id: string;
  readonly method: 'GET' | 'POST';
  /** In API Gateway's syntax. */
  readonly path: string;
  /** The module under `handlers/lambda/` that exports `handler`. */
  readonly file: string;
}

/** The stack deploys these routes, `npm run dev` serves them, and `npm start` sends its events through them. */
export const routes: readonly Route[] = [
  { id: 'OpenAccount', method: 'POST', path: '/accounts', file: 'open-account.ts' },
  { id: 'GetAccount', method: 'GET', path: '/accounts/{id}', file: 'get-account.ts' },
  { id: 'ListTransfers', method: 'GET', path: '/accounts/{id}/transfers', file: 'list-transfers.ts' },
  { id: 'Transfer', method: 'POST', path: '/transfers', file: 'transfer.ts' },
];
