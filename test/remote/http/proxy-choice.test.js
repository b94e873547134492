// Which proxy the environment names for a URL.
import test from 'ava';
import { chooseProxy } from '../../../dist/remote/http/proxy-choice.js';

const choose = (url, env) => chooseProxy(new URL(url), env);

test('the first variable that applies and is not empty names the proxy', (t) => {
  for (const [scheme, env, expected] of [
    ['http', { http_proxy: 'a', HTTP_PROXY: 'b', all_proxy: 'c' }, 'a'],
    ['http', { HTTP_PROXY: 'b', all_proxy: 'c' }, 'b'],
    ['http', { HTTP_PROXY: 'b', REQUEST_METHOD: 'GET' }, undefined],
    ['http', { http_proxy: 'a', REQUEST_METHOD: 'GET' }, 'a'],
    ['http', { http_proxy: '', HTTP_PROXY: 'b', all_proxy: '', ALL_PROXY: 'd' }, 'd'],
    ['http', { https_proxy: 'ftp://a' }, undefined],
    ['https', { http_proxy: 'a' }, undefined],
    ['https', { https_proxy: '', HTTPS_PROXY: 'b', all_proxy: 'c' }, 'b'],
    ['https', { all_proxy: 'c', ALL_PROXY: 'd' }, 'c'],
    ['https', { all_proxy: 'ftp://c', no_proxy: '', NO_PROXY: '*' }, undefined],
  ])
    t.is(choose(`${scheme}://mirror.test`, env)?.host, expected, JSON.stringify(env));
});

test('a proxy may lack its scheme or its port', (t) => {
  for (const [value, expected] of [
    ['p', 'http p 1080'],
    ['p:80', 'http p 80'],
    ['HTTP://u:1@p:443/', 'http p 443'],
    ['https://p', 'https p 443'],
    ['https://p:80', 'https p 80'],
    ['socks5://[::1]', 'socks5 ::1 1080'],
    ['socks://p:9', 'socks5h p 9'],
  ]) {
    const { scheme, host, port } = choose('http://mirror.test', { all_proxy: value });
    t.is(`${scheme} ${host} ${port}`, expected);
  }
});

test('a proxy that cannot be used is named by its variable alone', (t) => {
  for (const value of ['socks4://u:hush@p', 'u:hush@p:99999', 'http://hush:12/34@p', 'http://']) {
    const error = t.throws(() => choose('http://mirror.test', { ALL_PROXY: value }), {
      code: 'INVALID_OPTION',
      message: /^ALL_PROXY /,
    });
    t.notRegex(error.message, /hush/);
  }
});

test('a proxy that cannot be used does not matter for a host in no_proxy', (t) => {
  t.is(choose('http://192.0.2.1', { http_proxy: 'socks4://p', no_proxy: '192.0.2.0/24' }), undefined);
});

test('loopback has no proxy in any spelling, and hosts that only look like it have one', (t) => {
  const direct = [
    'localhost',
    'LocalHost.:81',
    '127.9.8.7',
    '127.1',
    '0x7f000001',
    '[::1]',
    '[::ffff:127.0.0.1]',
  ];
  const proxied = [
    'localhost.test',
    'notlocalhost',
    '127.0.0.1.test',
    '128.0.0.1',
    '[::11]',
    '[::ffff:7f0:1]',
  ];
  for (const scheme of ['http', 'https']) {
    const isDirect = (host) => !choose(`${scheme}://${host}`, { all_proxy: 'p' });
    t.deepEqual([...direct, ...proxied].filter(isDirect), direct);
  }
});

test('no_proxy takes names, addresses, ranges and ports', (t) => {
  for (const [list, direct, proxied] of [
    ['*', ['a.test', '[2001:db8::1]'], []],
    ['x,*,.', [], ['a.test', 'a.test.']],
    ...['a.test', '.a.test', '*.a.test', 'A.Test.', ' x , a.test', 'x a.test'].map((entry) => [
      entry,
      ['a.test', 'B.a.test', 'a.test.:81'],
      ['ba.test', 'a.test.x2'],
    ]),
    ['bücher.test', ['bücher.test'], ['bucher.test']],
    ['a.test:80,b.test:81', ['a.test', 'b.test:81'], ['a.test:81', 'b.test']],
    ['192.0.2.1:81,0.2.2', ['192.0.2.1:81'], ['192.0.2.1', '192.0.2.2', 'a.test:81']],
    ['172.16.0.1/12', ['172.31.255.255'], ['172.32.0.0', '[2001:db8::1]']],
    ['192.0.2.1/33,192.0.2.1/,192.0.2.1/x,::/0', ['[2001:db8::1]'], ['192.0.2.1']],
    ['0:0::4,[::2],[::3]:81', ['[::4]:81', '[::2]', '[::3]:81'], ['[::3]']],
    ['FD00::/9', ['[fd7f::1]'], ['[fd80::1]']],
  ]) {
    const isDirect = (host) => !choose(`http://${host}`, { http_proxy: 'p', no_proxy: list });
    t.deepEqual([...direct, ...proxied].filter(isDirect), direct, list);
  }
});
