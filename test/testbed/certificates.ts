// Throwaway certificate authorities and certificates, as PEM text.
import * as x509 from '@peculiar/x509';
import { KeyObject, randomBytes, webcrypto } from 'node:crypto';

const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const hour = 3_600_000;

export interface CertificateOptions {
  /** A distinguished name, such as `CN=sensor-1, O=Fleet`. */
  subject?: string;
  dnsNames?: string[];
  ipAddresses?: string[];
  emails?: string[];
  uris?: string[];
  /** By default both; an empty list leaves the extension out. */
  extendedKeyUsages?: (keyof typeof x509.ExtendedKeyUsage)[];
  keyUsages?: (keyof typeof x509.KeyUsageFlags)[];
  notBefore?: Date;
  notAfter?: Date;
}

export interface Certificate {
  cert: string;
  key: string;
}

interface Signer {
  certificate: x509.X509Certificate;
  keys: webcrypto.CryptoKeyPair;
}

export class CertificateAuthority implements Certificate {
  readonly cert: string;
  readonly key: string;
  readonly #signer: Signer;

  private constructor(signer: Signer) {
    this.#signer = signer;
    ({ cert: this.cert, key: this.key } = toPem(signer));
  }

  /** A root, or with `parent` an intermediate. */
  static async create(options: CertificateOptions = {}, parent?: CertificateAuthority): Promise<CertificateAuthority> {
    const defaults: CertificateOptions = {
      subject: `CN=Test CA ${randomBytes(4).toString('hex')}`,
      keyUsages: ['keyCertSign', 'cRLSign'],
      extendedKeyUsages: [],
    };
    return new CertificateAuthority(await generate({ ...defaults, ...options }, true, parent && parent.#signer));
  }

  async issue(options: CertificateOptions = {}): Promise<Certificate> {
    return toPem(await generate(options, false, this.#signer));
  }

  /** A certificate for a server on loopback. */
  issueForLoopback(): Promise<Certificate> {
    return this.issue({ subject: 'CN=localhost', dnsNames: ['localhost'], ipAddresses: ['127.0.0.1'] });
  }
}

async function generate(options: CertificateOptions, isAuthority: boolean, issuer?: Signer): Promise<Signer> {
  const { subject = 'CN=test', keyUsages = ['digitalSignature'] } = options;
  const { extendedKeyUsages = ['serverAuth', 'clientAuth'] } = options;
  const keys = await webcrypto.subtle.generateKey(algorithm, true, ['sign', 'verify']);
  const names = [
    ...(options.dnsNames ?? []).map((value) => ({ type: 'dns' as const, value })),
    ...(options.ipAddresses ?? []).map((value) => ({ type: 'ip' as const, value })),
    ...(options.emails ?? []).map((value) => ({ type: 'email' as const, value })),
    ...(options.uris ?? []).map((value) => ({ type: 'url' as const, value })),
  ];
  const usageFlags = keyUsages.reduce((flags, usage) => flags | x509.KeyUsageFlags[usage], 0);
  const extensions: x509.Extension[] = [new x509.BasicConstraintsExtension(isAuthority, undefined, true)];
  if (usageFlags) extensions.push(new x509.KeyUsagesExtension(usageFlags, true));
  if (names.length > 0) extensions.push(new x509.SubjectAlternativeNameExtension(names));
  if (extendedKeyUsages.length > 0) {
    extensions.push(new x509.ExtendedKeyUsageExtension(extendedKeyUsages.map((usage) => x509.ExtendedKeyUsage[usage])));
  }
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: `01${randomBytes(8).toString('hex')}`,
    subject,
    issuer: issuer?.certificate.subjectName ?? subject,
    notBefore: options.notBefore ?? new Date(Date.now() - hour),
    notAfter: options.notAfter ?? new Date(Date.now() + 30 * 24 * hour),
    signingAlgorithm: algorithm,
    publicKey: keys.publicKey,
    signingKey: (issuer?.keys ?? keys).privateKey,
    extensions,
  });
  return { certificate, keys };
}

function toPem({ certificate, keys }: Signer): Certificate {
  const key = KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString();
  return { cert: `${certificate.toString('pem')}\n`, key };
}
