"""The manner of a phone, as far as its name in ARPAbet or the IPA tells. Model-labelled."""

import unicodedata

# ARPAbet's names, and the letters that those of the IPA start with.
_KINDS = {
    "vowel": ("AA AE AH AO AW AX AXR AY EH ER EY IH IX IY OW OY UH UW UX", "aeiouyɐɑɒæɔəɘɚɛɜɝɞɤɨɪɯɵøœɶʉʊʌʏ"),
    "stop": ("B D G K P T DX Q", "bcdgkpqtɓɖɗɟɠɡɢʈʔ"),
    "fricative": ("DH F HH HV S SH TH V Z ZH", "fhsvxzðβθχħɕɣɦɬɮɸʁʂʃʐʑʒʕʝ"),
    "affricate": ("CH JH", "ʣʤʥʦʧʨ"),
    "nasal": ("M N NG NX EM EN", "mnŋɱɲɳɴ"),
    "approximant": ("L R W Y EL", "jlrwɥɫɭɰɹɺɻɽɾʀʋʎʟʍ"),
}
_OF_NAME = {name: kind for kind, (names, _) in _KINDS.items() for name in names.split()}
_OF_LETTER = {letter: kind for kind, (_, letters) in _KINDS.items() for letter in letters}


def kind_of_phone(phone: str) -> str:
    """Its own name if that tells nothing."""
    name = phone.rstrip("012")
    if name.isupper() or len(name) > 1:
        if kind := _OF_NAME.get(name.upper()):
            return kind
    kinds = [_OF_LETTER[letter] for letter in unicodedata.normalize("NFD", name) if letter in _OF_LETTER]
    return "affricate" if kinds == ["stop", "fricative"] else kinds[0] if 0 < len(kinds) < 3 else phone
