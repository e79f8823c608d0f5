"""Tell people's names from other text, by their shape and by the commonest of them."""

import re
from collections.abc import Sequence

from eegstore.tables.titles import vocabulary, words_of

_COMMON = vocabulary(
    # Given names
    "adam ahmed ahmet aisha alberto alejandro alessandro alex alexander ali alice amanda amir ana "
    "andrea andreas andrew angela anja anna anne antonio antónio anthony ayşe barbara beatriz ben "
    "bernard bob brian bruno camille carla carlos carmen carol catarina catherine charles "
    "charlotte chiara chris christian christine christopher claire claudia daniel david diego "
    "dmitri elena "
    "elisabeth elizabeth emily emma eric erik erika eva fatima fatma felix fernando francesca "
    "francesco francisco françois frank gabriel george giovanni giulia giuseppe hannah hans harry "
    "hassan heinz helen helena helga henry hiroshi hugo ibrahim inês ingrid isabel isabelle ivan "
    "jack jacob jacques james jane javier jean jennifer jessica joana joão johan johann "
    "johannes john jonas jorge josé joseph juan julia julie jürgen karen karin karl katarzyna "
    "kevin klaus lars laura lena linda lisa luca lucas lucia luis lukas manuel marco margaret "
    "maria marie mario marta martin mary matteo matthew matthias mehmet michael michel miguel "
    "mohamed mohammed monika muhammad mustafa natalia nicolas nicole olga oliver olivia omar pablo "
    "paolo patricia patrick paul paula paulo pedro peter petra philippe pierre pieter piotr priya "
    "rafael rahul raj ricardo richard rita robert rosa rui sabine sandra sara sarah sergei simon "
    "sofia sophie stefan stephen steven susan sven teresa thomas tiago tom ursula uwe victor "
    "william wolfgang yuki yusuf александр алексей анна дмитрий елена иван мария ольга сергей "
    "محمد أحمد علي حسن فاطمة خالد מיכל דוד משה שרה כהן לוי γιώργος ελένη μαρία νίκος "
    # Family names
    "almeida andersen anderson andersson bauer becker bianchi carvalho chen costa davies "
    "davis doe dubois dupont durand esposito evans fernandes fernández ferrari ferreira fischer "
    "garcía gomes gonzález hansen hernández hoffmann huang jackson jansen jensen johansson johnson "
    "jones khan kim kowalska kowalski kumar lee lefebvre liu lopes lópez martínez martins meyer "
    "miller moore moreau müller mueller mustermann nguyen nielsen novak nowak oliveira patel "
    "pereira pérez roberts robinson rodrigues rodríguez rossi russo sánchez santos sato schmidt "
    "schneider schulz sharma silva singh smith sousa suzuki takahashi tanaka taylor thompson "
    "wagner walker wang weber williams wilson wright yang yılmaz zhang zhao"
)
# Words of findings, places and things, which are written with capitals too.
_IMPERSONAL = re.compile(
    r"(left|right|links?|rechts?|gauche|droite?|esquerd[oa]|direit[oa]|izquierd[oa]|derech[oa]|"
    r"both|not?|non|none|yes|good|bad|poor|high|low|mild|severe|normal|unknown|other|male|female|"
    r"awake|asleep|sleep|wake|free|lobe|type|group|class|stage|grade|site|unit|ward|cent(er|re|ro)|"
    r"arm|hand|head|day|night|drug|acid|aware|impaired|simple|complex|partial|grand|petit|aura|"
    r"data|set|test|train|scalp|depth|grid|strip|white|black|asian|american|united|new|saint|st|"
    r"santa|são|san|sao|child(ren)?|adult|control|healthy|patient|subject|case|quality|review(ed)?)"
    r"|.*(tempor|front[ao]|pariet|occipit|insul|later|mesial|hippo|cortic|[ck]l[ei]ro|pla[sz]i|"
    r"fo[ck]al|general|toni[cs]|[ck]loni|motor|absen|epilep|seiz|anf[aä]ll|cris[ei]|syndrom|tumou?r|"
    r"disease|lesion|stroke|trauma|malform|geneti|surg|ectom|resect|ablat|stimul|hospital|[ck]lini|univers|"
    r"institut|medic|colleg|engel|ilae|resist|azep|acetam|trigin|valpro|amide|ectrod|eeg).*"
)
_PARTICLES = vocabulary("de da do dos das del della di du van von der den ter la le el al bin e y")
_WORD = re.compile(r"[^\W\d_]+(?:['’-][^\W\d_]+)*\.?")
_EAST_ASIAN = re.compile(
    "(?:[王李张張刘劉陈陳杨楊黄黃赵趙吴吳周徐孙孫马馬朱胡郭何林罗羅郑鄭梁谢宋唐许韩冯邓曹彭曾]"
    "|佐藤|鈴木|高橋|田中|伊藤|渡辺|山本|中村|小林|加藤|吉田|山田|佐々木|山口|松本|井上|木村)"
    "[ \u3000]?[\u3040-\u30ff\u4e00-\u9fff]{1,3}|[김이박최정강조윤장임한오서신권][가-힣]{2}"
)
_FAMILY_ENDING = re.compile(r"\w{3,}(ов|ев|ова|ева|енко|вич|вна|ski|sson|poulos|ovic|oglu|escu)")
_ADDRESSED = re.compile(r"\b(?:Mrs?|Ms|Miss|Herrn?|Frau|Mme|Mlle|Sra?|Dona|Sig)\.? ([^\W\d_]{2,})")
_LEAST_SHARE = 0.8


def are_names(texts: Sequence[str], *, one_for_each: bool) -> bool:
    """Whether a column's distinct cells are names. `one_for_each`: no two patients share one."""
    n_common = sum(map(_is_common_name, texts))
    if 2 * n_common >= len(texts):
        return True
    shaped = [words for words in map(_name_words, texts) if words]
    if len(shaped) < _LEAST_SHARE * len(texts):
        return False
    full = [words for words in shaped if len(words) > 1 and max(map(len, words)) > 3]
    return 5 * n_common >= len(texts) or (one_for_each and len(full) >= _LEAST_SHARE * len(texts))


def are_common_full_names(texts: Sequence[str]) -> bool:
    """Places, drugs and syndromes are called after people too, but rarely by two common names."""
    full = (t for t in texts if _is_common_name(t) and len(_COMMON & {*words_of(t)}) > 1)
    return 2 * sum(1 for _ in full) >= len(texts)


def mentions_a_name(text: str) -> bool:
    """In a remark: "Mr Okafor fell", "seen by Maria Okafor", or "Silva_Maria_1.edf"."""
    if (addressed := _ADDRESSED.search(text)) and addressed[1].istitle():
        return True
    pairs = re.findall(r"(?<![^\W\d_])(?=([^\W\d_]{3,})(?:, |[ _^])([^\W\d_]{3,}))", text)
    capitalised = (words_of(" ".join(pair)) for pair in pairs if all(map(str.istitle, pair)))
    return any(
        words[0] in _COMMON and not any(map(_IMPERSONAL.fullmatch, words)) for words in capitalised
    )


def _is_common_name(text: str) -> bool:
    if _EAST_ASIAN.fullmatch(text):
        return True
    words = words_of(text)
    is_short = len(words) <= 5 and not any(map(str.isdigit, words))
    return (
        is_short
        and any(word in _COMMON or _FAMILY_ENDING.fullmatch(word) for word in words)
        and not any(map(_IMPERSONAL.fullmatch, words))
    )


def _name_words(text: str) -> list[str]:
    """Empty unless the text is a few capitalised words, none of them of medicine."""
    words = [word for word in re.split(r"[ ,^]+", text) if word and word not in _PARTICLES]
    fits = len(words) <= 5 and all(_WORD.fullmatch(word) and word[0].isupper() for word in words)
    return words if fits and not any(map(_IMPERSONAL.fullmatch, words_of(text))) else []
