import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';

const LOCAL_NAMES = ['localhost', 'host.docker.internal', 'host.containers.internal'];

/**
 * Says why a request is refused, if a web page could have sent it. A browser marks a page's POSTs and WebSockets with
 * `Origin`, and a page that points its own name at this machine still sends that name as `Host`.
 */
export function forgeryIn({ headers }: IncomingMessage, ownHost: string): string | undefined {
  if (headers.origin !== undefined || headers['sec-fetch-site'] !== undefined) {
    return 'The local stack takes no requests from web pages.';
  }
  const name = (headers.host ?? '').toLowerCase().replace(/:\d+$/, '');
  if (isIP(name.replace(/^\[(.*)\]$/, '$1')) || name === ownHost.toLowerCase() || LOCAL_NAMES.includes(name)) return;
  return `The local stack answers to an IP address, ${LOCAL_NAMES.join(', ')}, or the host that it was started with.`;
}
