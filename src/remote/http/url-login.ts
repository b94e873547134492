// The login in a URL.

/** Bytes, because an escape need not stand for UTF-8. */
export interface Login {
  user: Buffer;
  password: Buffer;
}

const decode = (text: string): Buffer =>
  Buffer.from(
    text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))),
    'latin1',
  );

/** Either half may be empty. */
export function loginOf({ username, password }: URL): Login | undefined {
  if (username === '' && password === '') return undefined;
  return { user: decode(username), password: decode(password) };
}

export const basicAuthorization = (login: Login | undefined): string | undefined =>
  login && `Basic ${Buffer.concat([login.user, Buffer.from(':'), login.password]).toString('base64')}`;
