import pytest

from firmware_io.text import decode


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "Größe ±½° m/s² Øster"),
        ("cp1251", "Время,Скорость ротора"),
        ("cp1253", "Ανεμογεννήτρια"),
        ("cp932", "時間,ロータ回転数"),
        ("gbk", "时间,叶轮转速,风机一号"),
        ("cp949", "시간,로터 속도"),
        ("big5", "風力發電機 轉速"),
    ],
)
def test_a_few_words_tell_the_code_page(encoding, text):
    assert decode(text.encode(encoding)) == text


def test_a_stray_byte_does_not_spoil_utf8():
    assert decode("Süd Øster ".encode() + "é".encode("cp1252")) == "Süd Øster é"
