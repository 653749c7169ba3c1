import pytest

from zibayes.data.files import decode_text
from zibayes.support.errors import InputError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_western_text_needs_no_setting(encoding):
    text = 'formula = "Größe ~ área + été"  # 20 °C, 5 µm, 3 m², “São João” – à 2 €, £5\n'
    assert decode_text(text.encode(encoding)) == text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("участок,число\nСеверный лес,1\n", "cp1251"),
        ("miasto,y\nŁódź,1\nBiałystok,2\n", "cp1250"),
        ("地点,个体数\n森林,1\n", "gbk"),
        ("場所,個体数\nもり,1\n", "cp932"),
    ],
)
def test_a_few_words_in_another_code_page_need_the_setting(text, encoding):
    with pytest.raises(InputError, match="--encoding"):
        decode_text(text.encode(encoding))
    assert decode_text(text.encode(encoding), encoding) == text


def test_enough_words_reveal_the_code_page():
    text = (
        "участок,число,примечание\nСеверный лес,1,после сильного дождя вода стояла высоко\n"
        "Южное болото,2,ловушки проверены только вечером\nСтарая река,0,никого не нашли\n"
    )
    assert decode_text(text.encode("cp1251")) == text


def test_a_byte_order_mark_overrules_the_setting():
    assert decode_text("é".encode("utf-8-sig"), "cp1252") == "é"


def test_mixed_and_broken_encodings_name_the_line():
    with pytest.raises(InputError, match="line 2 has a character in another encoding"):
        decode_text("été à Nîmes\n".encode() + b"caf\xe9")
    with pytest.raises(InputError, match="Line 2 is not valid utf-16"):
        decode_text("a\nbc".encode("utf-16")[:-1])
