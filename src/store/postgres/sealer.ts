import { createCipheriv, createDecipheriv, createHmac, hkdfSync, randomBytes } from "node:crypto";

const CIPHER = "aes-256-gcm";
const SALT_BYTES = 24;
const TAG_BYTES = 16;
/** Each sealing has a key of its own, so that no number of them wears the cluster's key out. */
const NONCE = Buffer.alloc(12);

/** Encrypts and authenticates all that goes to the shared database. */
export class Sealer {
  private readonly sealingKey: Buffer;
  private readonly digestKey: Buffer;

  constructor(secret: string) {
    const derive = (use: string): Buffer => Buffer.from(hkdfSync("sha256", secret, "", use, 32));
    this.sealingKey = derive("postern sealing v1");
    this.digestKey = derive("postern digests v1");
  }

  /** The result opens only for the same `place`, so that no one can move it to another. */
  seal(place: string, plain: Uint8Array | string): Buffer {
    const salt = randomBytes(SALT_BYTES);
    const cipher = createCipheriv(CIPHER, this.keyFor(salt), NONCE).setAAD(Buffer.from(place));
    return Buffer.concat([salt, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  }

  /** Nothing unless this key sealed just these bytes for this place. */
  open(place: string, sealed: Buffer): Buffer | undefined {
    if (sealed.length < SALT_BYTES + TAG_BYTES) return undefined;
    const decipher = createDecipheriv(CIPHER, this.keyFor(sealed.subarray(0, SALT_BYTES)), NONCE);
    decipher.setAAD(Buffer.from(place)).setAuthTag(sealed.subarray(-TAG_BYTES));
    const plain = decipher.update(sealed.subarray(SALT_BYTES, -TAG_BYTES));
    try {
      decipher.final();
      return plain;
    } catch {
      return undefined;
    }
  }

  /** The same for the same text, and no help in guessing it without the key. */
  digest(text: string): Buffer {
    return createHmac("sha256", this.digestKey).update(text).digest();
  }

  private keyFor(salt: Buffer): Buffer {
    return createHmac("sha256", this.sealingKey).update(salt).digest();
  }
}
