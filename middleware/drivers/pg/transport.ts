import type { Socket as TcpSocket } from 'node:net';
import type { WireClient } from '../wire/client.ts';
import type { Transport } from '../wire/socket.ts';

export function tcpTransport(client: WireClient): Transport {
  // Read each time: TLS replaces the stream. A Worker's has no `ref`.
  const stream = (): Partial<TcpSocket> => client.connection.stream as unknown as TcpSocket;
  const Client = client.constructor as new (options: object) => WireClient;
  return {
    client,
    setIdle: (idle) => void (idle ? stream().unref?.() : stream().ref?.()),
    destroy: () => void stream().destroy?.(),
    twin: () => tcpTransport(new Client({ host: client.host, port: client.port, ssl: false })),
  };
}
